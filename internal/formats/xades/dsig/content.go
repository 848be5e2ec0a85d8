package dsig

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
)

// ErrContentMissing says that no candidate is the detached content of a reference.
var ErrContentMissing = errors.New("the signed file was not supplied")

// Contents are the candidates for detached references. They remember their digests, so that one
// value can serve every reading of a document under edit.
type Contents struct {
	listed []*content
	byName map[string][]*content
	beside func(name string) (ltv.Content, bool)
}

type content struct {
	ltv.Content
	digests map[pki.Hash][]byte
}

// NewContents offers the listed files, and those that beside, which may be nil, finds by name.
func NewContents(listed []ltv.Content, beside func(name string) (ltv.Content, bool)) *Contents {
	all := &Contents{byName: map[string][]*content{}, beside: beside}
	for _, c := range listed {
		all.listed = append(all.listed, all.add(path.Clean(c.Name), c))
	}
	return all
}

func (all *Contents) add(name string, c ltv.Content) *content {
	added := &content{c, map[pki.Hash][]byte{}}
	if !c.Guess {
		all.byName[name] = append(all.byName[name], added)
	}
	return added
}

// InMemory offers bytes as a nameless guess.
func InMemory(file []byte) ltv.Content {
	return ltv.Content{Guess: true, Open: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(file)), nil }}
}

// spellings returns the names that uri can stand for: signers escape a name, or do not, or write
// "+" for a space.
func spellings(uri string) []string {
	return slices.Compact([]string{path.Clean(unescape(uri)), path.Clean(uri), path.Clean(unescape(strings.ReplaceAll(uri, "+", " ")))})
}

// named returns the files that have the very name that uri gives.
func (all *Contents) named(uri string) []*content {
	for _, name := range spellings(uri) {
		if found := all.byName[name]; found != nil {
			return found
		}
		if all.beside != nil && fs.ValidPath(name) {
			if c, ok := all.beside(name); ok {
				return []*content{all.add(name, c)}
			}
		}
	}
	return nil
}

// candidates returns the files to try for r, in order. If none has the right digest, blamed is the
// one that was meant, or nil if that cannot be told.
func (all *Contents) candidates(r *Reference) (tries []*content, blamed *content) {
	if r.HasURI {
		// No other file may stand in: two files that swapped their contents are both changed.
		if named := all.named(r.URI); named != nil {
			return named, named[0]
		}
	}
	var likely []*content
	for _, c := range all.listed {
		if !r.HasURI || r.names(c) {
			likely = append(likely, c)
		}
	}
	given := slices.DeleteFunc(slices.Clone(likely), func(c *content) bool { return c.Guess })
	if len(given) == 1 {
		blamed = given[0]
	}
	return append(likely, all.listed...), blamed
}

// names reports whether the URI of r ends in the name of c.
func (r *Reference) names(c *content) bool {
	return slices.ContainsFunc(spellings(r.URI), func(name string) bool { return path.Base(name) == path.Base(c.Name) })
}

// findDetached looks for the content of r by name, and else by digest.
func (f *File) findDetached(r *Reference, all *Contents) error {
	tries, blamed := all.candidates(r)
	for _, c := range tries {
		if !f.Budget.Spend(1) {
			return xmldoc.ErrWork
		}
		err := f.tryContent(r, c)
		switch {
		case r.Matches:
			r.Renamed = r.HasURI && !r.names(c)
			return nil
		case errors.Is(err, errUnsupported), errors.Is(err, xmldoc.ErrWork), f.Err() != nil:
			r.Content = nil
			return err
		}
	}
	if blamed == nil {
		r.Content = nil
		return ErrContentMissing
	}
	return f.tryContent(r, blamed)
}

func (f *File) tryContent(r *Reference, c *content) error {
	r.Content, r.output = &c.Content, data{octets: f.stream(c)}
	if Child(r.Element, "Transforms") != nil {
		return f.digest(r)
	}
	if c.digests[r.Digest.Hash] == nil {
		h := r.Digest.Hash.New()
		if err := r.output.octets(h); err != nil {
			return err
		}
		c.digests[r.Digest.Hash] = h.Sum(nil)
	}
	r.Matches = bytes.Equal(c.digests[r.Digest.Hash], r.Digest.Value)
	return nil
}

// stream reads c anew for each use. The first reading adds its size to the budget.
func (f *File) stream(c *content) octets {
	failed := func(err error) error {
		err = fmt.Errorf("reading %s: %w", c.Name, err)
		if f.err == nil && !c.Guess {
			f.err = err
		}
		return err
	}
	return func(w io.Writer) error {
		in, err := c.Open()
		if err != nil {
			return failed(err)
		}
		defer in.Close()
		first := !f.paidFor[c]
		f.paidFor[c] = true
		for buffer := make([]byte, 32<<10); f.ctx.Err() == nil; {
			n, readErr := in.Read(buffer)
			if first {
				f.Budget.Allow(n)
			}
			if !f.Budget.Spend(1) || !f.Budget.SpendBytes(n) {
				return xmldoc.ErrWork
			}
			if _, err := w.Write(buffer[:n]); err != nil || readErr == io.EOF {
				return err
			} else if readErr != nil {
				return failed(readErr)
			}
		}
		return f.ctx.Err()
	}
}
