package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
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
	if err := cmp.Or(os.CopyFS(other.dir, os.DirFS(s.dir)), other.movedFrom(s.dir)); err != nil {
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

const (
	// secretName is stored under its id alone, so a disposal must leave it nowhere.
	secretName  = "secret name.txt"
	idsOnly     = "[intake]\nids_only = true\n"
	withReplica = "[[replica]]\npath = '../replica'\n"
)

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
		s.doomed = map[string]store.ID{"sub/a.txt": 1, secretName: 3}
		return cmp.Or(s.start("", "sub/a.txt", "z.txt"), s.write("archive/archived.toml", idsOnly), s.offer("new", secretName), s.add("new"))
	}, (*site).dispose, func(s *site, documents []Document) bool {
		return allSealed(s, documents) && len(s.contents("archive/names")) == 0 && len(s.contents("archive/objects")) == 1
	}}

	newReplica = scenario{"new replica", func(s *site, _ *pkitest.PKI) error {
		return cmp.Or(s.start("", "a.txt"), s.write("archive/archived.toml", withReplica))
	}, (*site).replicate, replicated}

	disposalInReplica = scenario{"disposal in a replica", func(s *site, _ *pkitest.PKI) error {
		s.doomed = map[string]store.ID{"sub/a.txt": 1}
		return cmp.Or(s.start(withReplica, "sub/a.txt", "z.txt"), s.replicate())
	}, func(s *site) error {
		err := s.dispose()
		// If the note that a user ordered it was lost, a replica heeds a disposal only once it is sealed.
		if err != nil && strings.Contains(err.Error(), "no link seals") {
			if _, err = callAt(s, Renew, RenewRequest{Force: true}); err == nil {
				err = s.dispose()
			}
		}
		if err != nil {
			return err
		}
		return s.replicate()
	}, replicated}

	repairing = scenario{"repair", func(s *site, _ *pkitest.PKI) error {
		err := cmp.Or(s.start(withReplica, "a.txt", "b.txt"), s.replicate())
		s.rotten = map[string]string{}
		for path, data := range s.contents("archive") {
			if strings.HasSuffix(path, "/a.txt") || strings.HasSuffix(path, ".p7m") {
				s.rotten[path] = "rotten " + data
				err = cmp.Or(err, os.Remove(s.path(path)), s.write(path, s.rotten[path]))
			} else if strings.HasSuffix(path, "/b.txt") {
				err = cmp.Or(err, os.Remove(s.path(path)))
			}
		}
		return err
	}, (*site).repair, func(s *site, documents []Document) bool {
		return replicated(s, documents) && len(s.contents("archive/damaged")) >= 2
	}}

	scenarios = []scenario{creation, intake, intakeByID, largeBatch, inbox, upgrading, renewal, disposal, newReplica, disposalInReplica, repairing}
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
	if strings.Contains(s.contents("archive/index.db")["archive/index.db"], secretName) {
		return errors.New("the index still has the name")
	}
	return nil
}

func (s *site) replicate() error {
	result, err := callAt(s, Replicate, ReplicateRequest{})
	if err == nil && (result.Replicas[0].Problem != nil || result.Replicas[0].Lag > 0) {
		err = fmt.Errorf("%+v: %v", result.Replicas[0], result.Replicas[0].Problem)
	}
	return err
}

// replicated requires in the replica all that the archive had before it was checked.
func replicated(s *site, documents []Document) bool {
	all := s.contents(".")
	for path, data := range all {
		name, own := strings.CutPrefix(path, "archive/")
		top, _, _ := strings.Cut(name, "/")
		needed := slices.Contains([]string{"FORMAT", "objects", "chains", "trees"}, top) || strings.HasSuffix(name, ".crt") ||
			top == "journal" && !strings.Contains(data, `"what":"audit"`)
		if own && needed && all["replica/"+name] != data {
			return false
		}
	}
	return allSealed(s, documents)
}

func (s *site) repair() error {
	result, err := callAt(s, Repair, AuditRequest{})
	if err == nil && (len(result.Damaged) > 0 || result.Status != verdict.Valid) {
		err = fmt.Errorf("%+v", result)
	}
	if err = cmp.Or(err, s.replicate()); err == nil {
		s.rotten = nil
	}
	return err
}
