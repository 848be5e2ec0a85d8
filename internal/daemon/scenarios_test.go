package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/store"
)

// A scenario is a piece of work for a disk to fail under.
type scenario struct {
	name    string
	prepare func(*site, *pkitest.PKI) error
	// work can be repeated after a failure, as a user or the service would.
	work func(*site) error
	// done reports whether the documents are as the work should leave them.
	done func(*site, []Document) bool
}

// base returns a site that is ready for the work. Its clock moves a second at every look, so that
// nothing waits for it.
func (sc scenario) base(t *testing.T) *site {
	t.Helper()
	p := pkitest.New(t, pkitest.Date(2027, 1, 1))
	s := newSite(t, func() time.Time { return p.Advance(time.Second) })
	defer s.close()
	if err := sc.prepare(s, p); err != nil {
		t.Fatal(err)
	}
	return s
}

// copy returns a copy of the site, which lasts as long as the test.
func (s *site) copy(t *testing.T) *site {
	t.Helper()
	other := s.at(t.TempDir())
	if err := os.CopyFS(other.dir, os.DirFS(s.dir)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(other.close)
	return other
}

func (s *site) start(settings string, names ...string) error {
	return cmp.Or(s.write("archive/archived.toml", settings), s.offer("old", names...), s.add("old"))
}

func addNew(s *site) error { return s.add("new") }

func allSealed(s *site, documents []Document) bool {
	for _, d := range documents {
		if !d.Sealed {
			return false
		}
	}
	return len(documents) == len(s.offered)-len(s.doomed)
}

const idsOnly = "[intake]\nids_only = true\n"

var (
	creation = scenario{"creation", func(s *site, _ *pkitest.PKI) error { return s.offer("new", "a.txt") }, addNew, allSealed}

	intake = scenario{"intake", func(s *site, _ *pkitest.PKI) error {
		return cmp.Or(s.start("", "old.txt"), s.offer("new", "old.txt", "a.txt", "sub/b.txt"))
	}, addNew, allSealed}

	// The first name file brings a new folder to the top of the archive.
	intakeByID = scenario{"intake by id", func(s *site, _ *pkitest.PKI) error {
		return cmp.Or(s.start("", "old.txt"), s.write("archive/archived.toml", idsOnly), s.offer("new", "a.txt"))
	}, addNew, allSealed}

	// So many files are synced in one call.
	largeBatch = scenario{"large batch", func(s *site, _ *pkitest.PKI) error {
		names := make([]string, 30)
		for i := range names {
			names[i] = fmt.Sprint(i, ".txt")
		}
		return cmp.Or(s.start("", "old.txt"), s.offer("new", names...))
	}, addNew, allSealed}

	inbox = scenario{"inbox", func(s *site, _ *pkitest.PKI) error {
		return cmp.Or(s.start("", "old.txt"), s.offer(inboxOfSite, "old.txt", "a.txt", "sub/b.txt"))
	}, func(s *site) error {
		if err := s.watch(); err != nil {
			return err
		}
		return s.renew()
	}, allSealed}

	upgrading = scenario{"upgrade", func(s *site, p *pkitest.PKI) error {
		p.Serve()
		signer := p.Root.NewSigner("Clerk")
		der, err := cades.Sign(s.ctx, []byte("order"), cades.SignOptions{Signer: signer, Time: p.Now()})
		s.offered["order.p7m"] = string(der)
		return cmp.Or(err, s.write("root.cer", string(p.Root.Certificate().Raw)),
			s.start("[trust]\nanchors = ['../root.cer']\n[fetch]\nallow_private = true\n[renew]\ngrace = '0s'\n", "order.p7m"))
	}, (*site).renew, func(s *site, documents []Document) bool {
		return allSealed(s, documents) && len(documents[0].Versions) == 1
	}}

	// Two chains merge, under new keys.
	renewal = scenario{"renewal", func(s *site, p *pkitest.PKI) error {
		defer p.Set(pkitest.Date(2031, 9, 1))
		return cmp.Or(s.start("", "a.txt"), s.offer("new", "b.txt"), s.add("new"))
	}, (*site).renew, func(s *site, documents []Document) bool {
		return allSealed(s, documents) && len(s.contents("archive/chains")) == 5
	}}

	disposal = scenario{"disposal", func(s *site, _ *pkitest.PKI) error {
		s.doomed = map[string]store.ID{"sub/a.txt": 1, "secret name.txt": 3}
		return cmp.Or(s.start("", "sub/a.txt", "z.txt"), s.write("archive/archived.toml", idsOnly), s.offer("new", "secret name.txt"), s.add("new"))
	}, (*site).dispose, func(s *site, documents []Document) bool {
		return allSealed(s, documents) && len(s.contents("archive/names")) == 0 && len(s.contents("archive/objects")) == 1
	}}

	scenarios = []scenario{creation, intake, intakeByID, largeBatch, inbox, upgrading, renewal, disposal}
)

// dispose disposes of the doomed documents, or finishes that.
func (s *site) dispose() error {
	request := DisposeRequest{Reason: "their time is up"}
	for _, id := range s.doomed {
		request.Documents = append(request.Documents, id.String())
	}
	result, err := callAt(s, Dispose, request)
	if err != nil && strings.Contains(err.Error(), "was disposed of on") {
		result, err = callAt(s, FinishDisposals, false)
	}
	for _, d := range result.Disposed {
		if len(d.Pending) > 0 {
			return errors.New(d.Pending[0].Cause)
		}
	}
	if err != nil {
		return err
	}
	for name := range s.doomed {
		s.disposed[name] = true
	}
	if strings.Contains(s.contents("archive/index.db")["archive/index.db"], "secret name") {
		return errors.New("the index still has the name")
	}
	return nil
}
