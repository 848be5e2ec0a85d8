package web

import (
	"fmt"
	"testing"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/evidence/trees"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// fill records so many documents, in full links. Only the middle one of each link has its file,
// which is all that pages and an export of it read.
func (o *office) fill(documents int) {
	const perLink = 10_000
	disk, err := store.OpenDisk(o.path("archive"))
	o.must(err)
	archive, _, err := store.Open(o.path("archive"), disk, trees.Recover)
	o.must(err)
	for first := 1; first <= documents; first += perLink {
		batch, err := archive.Begin()
		o.must(err)
		placer, events := store.NewPlacer(o.now()), []store.Event{}
		for id := first; id < first+perLink; id++ {
			name := store.Name(fmt.Sprintf("podateľňa/%d/Žiadosť o štúdium č. %d.pdf", 2000+id/perLink, id))
			object := &store.Object{ID: store.ID(id), Name: name, Path: placer.Place(name), Size: int64(len(name)), Digest: store.DigestOf(pki.SHA256, []byte(name))}
			if events = append(events, store.Event{Stored: object}); id%perLink == perLink/2 {
				o.must(store.Put(batch, object.Path, []byte(name)))
			}
		}
		o.must(archive.Commit(batch, o.now(), func(*store.Tx) ([]store.Event, error) { return events, nil }))
		batch.Close()
	}
	o.must(archive.Close())
	if sealed := run(o, daemon.Seal, false); sealed.Sealed != documents {
		o.t.Fatalf("%+v", sealed)
	}
}

// BenchmarkConsole times each page and an export with 200,000 documents. The aim is under 200 ms.
//
//	go test ./internal/web -run '^$' -bench Console -benchtime 5x
func BenchmarkConsole(b *testing.B) {
	o := newOffice(b)
	o.fill(200_000)
	o.serve(loopback)
	o.server.limits.tokens.perSecond = 1e9
	for _, page := range [][3]string{
		{"overview", "/", "200,000"},
		{"list", "/documents", "doc-200000"},
		{"search", "/documents?q=ziadost+c.+1234.pdf+2000/", "doc-001234"},
		{"filter", "/documents?only=invalid", "No document matches"},
		{"document", "/documents/doc-105000", "proven since"},
		{"check", "/check", "It is not kept"},
		{"upkeep", "/upkeep?force=true", "every chain"},
		{"metrics", "/metrics", "archived_documents 200000"},
		{"export", "/api/v1/documents/doc-105000/export", "report.html"},
	} {
		o.as(o.admin, "GET "+page[1], "").is(200, page[2])
		b.Run(page[0], func(b *testing.B) {
			for b.Loop() {
				if a := o.as(o.admin, "GET "+page[1], ""); a.status != 200 {
					b.Fatal(a.body)
				}
			}
		})
	}
}
