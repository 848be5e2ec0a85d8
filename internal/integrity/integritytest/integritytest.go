// Package integritytest is an archive for tests: a store in a temporary folder, sealed under a
// test PKI whose clock the test sets. Any failure of its own ends the test. Start with [New].
package integritytest

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/store"
)

// Archive is a store with its Sealer. Each link gets a new signer, valid for five years.
type Archive struct {
	*integrity.Sealer
	Dir string
	PKI *pkitest.PKI
	TSA *pkitest.TSA

	t testing.TB
}

// New returns an empty archive on 1 January 2027, whose time-stamp authority lasts 90 years.
func New(t testing.TB) *Archive {
	p := pkitest.New(t, pkitest.Date(2027, 1, 1))
	p.Tick = time.Second
	a := &Archive{Dir: t.TempDir(), PKI: p, t: t}
	a.Sealer = &integrity.Sealer{
		Now: p.Now, Lead: 180 * 24 * time.Hour, MaxDocuments: 100, Hashes: []pki.Hash{pki.SHA256, pki.SHA512},
		Validation: ltv.Options{Trust: p.Trust(), Calendar: pki.DefaultCalendar(), Source: p},
		Signer: func(time.Time) (*pki.Signer, error) {
			return p.Root.NewSigner("Office", pkitest.Until(p.Now().AddDate(5, 0, 0)), pkitest.Hash(pki.SHA384)), nil
		},
	}
	p.Root.Scheme.Hash = pki.SHA384 // so that a test can retire SHA-256 for lists alone
	a.UseTSA(pkitest.Until(pkitest.Date(2117, 1, 1)))
	a.open()
	t.Cleanup(func() { a.must(a.Archive.Close()) })
	return a
}

func (a *Archive) must(err error) {
	a.t.Helper()
	if err != nil {
		a.t.Fatal(err)
	}
}

func (a *Archive) open() *store.RebuildReport {
	disk, err := store.OpenDisk(a.Dir)
	a.must(err)
	s, report, err := store.Open(a.Dir, disk, integrity.Recover)
	a.must(err)
	a.Archive = s
	return report
}

// Reindex deletes the index and opens the archive again.
func (a *Archive) Reindex() *store.RebuildReport {
	a.must(a.Archive.Close())
	a.Remove("index.db")
	return a.open()
}

// UseTSA changes to a new time-stamp authority.
func (a *Archive) UseTSA(options ...pkitest.Option) {
	a.TSA = a.PKI.Root.NewTSA("TSA", append([]pkitest.Option{pkitest.Hash(pki.SHA384)}, options...)...)
	a.Stamper = a.TSA
}

// Retire makes the named algorithms, and no others, end on a date.
func (a *Archive) Retire(on time.Time, names ...string) {
	sunsets := map[string]time.Time{}
	for _, name := range names {
		sunsets[name] = on
	}
	calendar, err := pki.DefaultCalendar().WithSunsets(sunsets)
	a.must(err)
	a.Validation.Calendar = calendar
}

// Content is what Store puts into the document of this name.
func Content(name store.Name) []byte { return []byte("the content of " + name + "\n") }

// Store stores documents as one batch, and does not seal them.
func (a *Archive) Store(names ...store.Name) []*store.Object {
	a.t.Helper()
	batch, err := a.Archive.Begin()
	a.must(err)
	defer batch.Close()
	placer, objects := store.NewPlacer(a.Now()), make([]*store.Object, len(names))
	for i, name := range names {
		data := Content(name)
		objects[i] = &store.Object{Name: name, Path: placer.Place(name), Size: int64(len(data)), Digest: store.DigestOf(a.Hash(), data)}
		a.must(store.Put(batch, objects[i].Path, data))
	}
	a.must(a.Archive.Commit(batch, a.Now(), func(tx *store.Tx) (events []store.Event, _ error) {
		for i, o := range objects {
			o.ID = tx.LastObject + store.ID(i+1)
			events = append(events, store.Event{Stored: o})
		}
		return events, nil
	}))
	return objects
}

// Add stores documents and seals all that is waiting.
func (a *Archive) Add(names ...store.Name) []*store.Object {
	a.t.Helper()
	objects := a.Store(names...)
	_, err := a.SealWaiting(a.t.Context(), false)
	a.must(err)
	for i, o := range objects {
		objects[i] = Read(a, func(tx *store.Tx) *store.Object { return tx.Object(o.ID) })
	}
	return objects
}

// Read returns what find finds in the index.
func Read[T any](a *Archive, find func(*store.Tx) T) T {
	a.t.Helper()
	found, err := store.Read(a.Archive, find)
	a.must(err)
	return found
}

// Ancestry returns the links of a document, from the first to the newest.
func (a *Archive) Ancestry(o *store.Object) []*store.Link {
	return Read(a, func(tx *store.Tx) []*store.Link { return tx.Ancestry(tx.Object(o.ID)) })
}

// Judge walks the whole chain of a document as of now, and reports on both.
func (a *Archive) Judge(o *store.Object) (*integrity.Chain, integrity.FileReport) {
	a.t.Helper()
	v := &integrity.Verifier{Reader: integrity.Reader{Open: integrity.Stored(a.Archive)}, Options: a.Validation}
	v.At = a.Now()
	links := a.Ancestry(o)
	chain, err := v.Walk(a.t.Context(), links[len(links)-1].Path)
	a.must(err)
	a.must(v.CheckFiles(a.t.Context(), chain.Claims))
	for _, claim := range chain.Claims {
		if claim.File == o.Path {
			return chain, v.Report(claim)
		}
	}
	return chain, integrity.FileReport{}
}

// File returns the bytes of a stored file.
func (a *Archive) File(path string) []byte {
	a.t.Helper()
	data, err := os.ReadFile(filepath.Join(a.Dir, path))
	a.must(err)
	return data
}

// Remove deletes a stored file or folder.
func (a *Archive) Remove(path string) { a.must(os.RemoveAll(filepath.Join(a.Dir, path))) }

// Replace writes over a stored file.
func (a *Archive) Replace(path string, data []byte) {
	a.Remove(path)
	a.must(os.WriteFile(filepath.Join(a.Dir, path), data, 0o440))
}

// Flip changes a bit in the middle of a stored file. A second call puts it back.
func (a *Archive) Flip(path string) {
	data := a.File(path)
	data[len(data)/2] ^= 1
	a.Replace(path, data)
}
