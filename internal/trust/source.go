package trust

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki"
)

// Source is a list that the settings name.
type Source struct {
	// Location is an http or https address, or the path of a file.
	Location string
	// Signers may sign it. For a policy list they are the roots of its seal.
	Signers []*pki.Certificate
	// Policies marks NBÚ's list of approved policies.
	Policies bool
	// Only, unless empty, names the territories to take from a list of lists; Exclude those to leave.
	Only, Exclude []string
}

func (s Source) wants(territory string) bool {
	named := func(code string) bool { return strings.EqualFold(code, territory) }
	return (len(s.Only) == 0 || slices.ContainsFunc(s.Only, named)) && !slices.ContainsFunc(s.Exclude, named)
}

// Remote reports whether the list is at an address.
func (s Source) Remote() bool { return !filepath.IsAbs(s.Location) }

// Download gets at most limit bytes from an http or https address.
type Download func(ctx context.Context, address string, limit int64) ([]byte, error)

// get reads the source's own file.
func (r *refresh) get(limit int64) ([]byte, error) {
	if r.Remote() {
		return r.Download(r.ctx, r.Location, limit)
	}
	return readFile(r.Location, limit)
}

// getLinked reads what the source's file points to. A source on disk never leads to the network:
// the other file must lie beside it, under localName.
func (r *refresh) getLinked(address, localName string, limit int64) ([]byte, error) {
	if r.Remote() {
		return r.Download(r.ctx, address, limit)
	}
	if !filepath.IsLocal(localName) || filepath.Base(localName) != localName {
		return nil, fmt.Errorf("%.100q is not a file name", localName)
	}
	return readFile(filepath.Join(filepath.Dir(r.Location), localName), limit)
}

// getPivot follows an address from a list that is not yet known to be genuine, so only to the
// server that the settings name.
func (r *refresh) getPivot(address string, limit int64) ([]byte, error) {
	own, _ := url.Parse(r.Location)
	if u, err := url.Parse(address); r.Remote() && (err != nil || own == nil || u.Host != own.Host || u.Scheme != own.Scheme) {
		return nil, errors.New("it is not on the server of the list")
	}
	return r.getLinked(address, path.Base(address), limit)
}

func readFile(name string, limit int64) ([]byte, error) {
	data, err := osfile.ReadAtMost(name, limit+1)
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is larger than %d MiB", name, limit>>20)
	}
	return data, err
}
