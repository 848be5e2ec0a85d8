package asic

import (
	"bytes"
	"context"
	"net/url"
	"path"
	"slices"
	"strings"

	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

const (
	mimetypeName = "mimetype"
	metaFolder   = "META-INF/"
)

// role is what an entry is. Inside a container the names decide that (clauses 4.3.3.2, 4.4.3.2
// and 4.4.4.2).
type role uint8

const (
	roleDocument role = iota
	roleCAdES
	roleXAdES
	roleToken
	roleRecord
	roleManifest
	roleArchiveManifest
	roleRecordManifest
	roleStructure // mimetype, and the manifests of OpenDocument and OCF
	roleData
	roleOther
)

func (r role) vouches() bool { return roleCAdES <= r && r <= roleRecord }

func (r role) lists() bool { return roleManifest <= r && r <= roleRecordManifest }

func roleOf(name string) role {
	lower := strings.ToLower(name)
	base, ext := path.Base(lower), path.Ext(lower)
	named := func(word string) bool { return ext == ".xml" && strings.Contains(base, word) }
	switch {
	case name == mimetypeName, lower == "meta-inf/manifest.xml", lower == "meta-inf/container.xml":
		return roleStructure
	case !strings.HasPrefix(lower, "meta-inf/"):
		return roleDocument
	case named("asicmanifest"):
		return roleManifest
	case named("asicarchivemanifest"):
		return roleArchiveManifest
	case named("asicevidencerecordmanifest"):
		return roleRecordManifest
	case named("evidencerecord"), ext == ".ers":
		return roleRecord
	case named("signature"):
		return roleXAdES
	case ext == ".p7s", ext == ".p7m":
		return roleCAdES
	case ext == ".tst", ext == ".tsr":
		return roleToken
	case slices.Contains([]string{".cer", ".crt", ".crl", ".der", ".ocsp", ".ors"}, ext):
		return roleData
	}
	return roleOther
}

// part is one file of the container, as edited so far.
type part struct {
	// name is the one by which references know it, which settles the code page.
	name  string
	role  role
	entry *zipfile.Entry // nil if an upgrade added it
	data  []byte         // nil while it is as in entry

	// file is the reading of a signature file, and edited says that data lags behind it.
	file   *signatureFile
	edited bool
	// frozen says that something refers to it by digest, so its bytes must stay.
	frozen bool
}

func (p *part) bytes() ([]byte, error) {
	if p.data != nil {
		return p.data, nil
	}
	return p.entry.Bytes()
}

// flush brings the bytes of a signature file up to its edits.
func (p *part) flush(ctx context.Context) error {
	if !p.edited {
		return nil
	}
	var out bytes.Buffer
	if err := p.file.Write(ctx, &out); err != nil {
		return err
	}
	p.data, p.edited = out.Bytes(), false
	return nil
}

func (p *part) digest(ctx context.Context, h pki.Hash) ([]byte, error) {
	if err := p.flush(ctx); err != nil {
		return nil, err
	}
	if p.data != nil {
		return h.Sum(p.data), nil
	}
	return p.entry.Digest(ctx, h)
}

// pick returns the first of the parts that has the digest, or nil.
func pick(ctx context.Context, parts []*part, want ltv.Digest) (*part, error) {
	for _, p := range parts {
		if got, err := p.digest(ctx, want.Hash); err != nil || bytes.Equal(got, want.Value) {
			return p, err
		}
	}
	return nil, nil
}

func names(parts []*part) []string {
	list := make([]string, len(parts))
	for i, p := range parts {
		list[i] = p.name
	}
	return list
}

// having returns the parts that have one of the roles.
func (c *container) having(roles ...role) []*part {
	return slices.DeleteFunc(slices.Clone(c.parts), func(p *part) bool { return !slices.Contains(roles, p.role) })
}

// named returns the parts that a name may mean.
func (c *container) named(name string) (found []*part) {
	if p := c.added[name]; p != nil {
		return []*part{p}
	}
	for _, e := range c.archive.Find(name) {
		found = append(found, c.byEntry[e])
	}
	return found
}

// resolve returns the parts that a URI may mean, and the name in it. A URI is relative to the root
// of the container (clause A.6). Some writers do not escape it, and some write a space as "+".
func (c *container) resolve(uri string) (found []*part, name string) {
	escaped, _ := url.PathUnescape(uri)
	asForm, _ := url.QueryUnescape(uri)
	for _, name := range []string{escaped, uri, asForm} {
		if found := c.named(name); name != "" && len(found) > 0 {
			return found, name
		}
	}
	return nil, uri
}

// uriOf escapes a name. A "+" is escaped too, for the readers that would take it for a space.
func uriOf(name string) string {
	segments := strings.Split(name, "/")
	for i, s := range segments {
		segments[i] = strings.ReplaceAll(url.QueryEscape(s), "+", "%20")
	}
	return strings.Join(segments, "/")
}
