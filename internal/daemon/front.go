package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"os"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/check"
	"example.com/archived/internal/store"
)

// Front is what answers HTTP for the service. It is the work of a package above this one.
type Front interface {
	// Configure puts settings in force. After an error the earlier ones still are.
	Configure(ctx context.Context, archive *Served, settings config.HTTP) error
	// Close returns once the archive is no longer in use.
	Close()
}

// Served is the service's archive as its [Front] reaches it: under the settings in force, whatever
// the file says by now.
type Served struct {
	*Conn
	// Certificate is the one for TLS, or nil.
	Certificate *tls.Certificate
}

func (v *service) configureFront(ctx context.Context, front Front, settings *config.Config) (err error) {
	served := &Served{Conn: &Conn{dir: v.Dir, archive: v.archive, overrides: Overrides{inForce: settings}}}
	if h := settings.HTTP; h.Listen != "" && h.CertFile != "" {
		if served.Certificate, err = config.ReadKeyPair(h.CertFile, h.KeyFile); err != nil {
			return usage("http.cert_file: %w", err)
		}
	}
	return front.Configure(ctx, served, settings.HTTP)
}

// Rehearsal reports whether the archive's clock can be set.
func (a *Served) Rehearsal() bool { return a.archive.format.Rehearsal }

// Now returns the archive's time, which in a rehearsal need not be the real one.
func (a *Served) Now() time.Time { return a.archive.service.Load().now() }

// Scratch returns a file without a name on the archive's disk.
func (a *Served) Scratch() (*os.File, error) { return a.archive.store.Scratch() }

// CheckOptions returns what the archive judges a file by, without the network: a stranger's file
// must not make the service call the addresses in it.
func (a *Served) CheckOptions() (check.Options, error) {
	s, err := a.archive.sessionWith(a.overrides.inForce)
	if err != nil {
		return check.Options{}, err
	}
	s.offline = true
	keeper, err := s.keeper()
	if err != nil {
		return check.Options{}, err
	}
	return keeper.Check, nil
}

// SearchRequest asks for at most Limit of the documents that a query finds.
type SearchRequest struct {
	store.Query
	Limit int
}

// Search returns documents, newest first. The page's Next is the Before of the next request.
var Search = define("search", func(s *session, _ context.Context, r SearchRequest) (Page, error) {
	if r.Limit < 1 {
		return Page{}, errors.New("a search needs a limit")
	}
	return store.Read(s.store, func(tx *store.Tx) (page Page) {
		var last store.ID
		for o := range tx.Search(r.Query) {
			if len(page.Documents) == r.Limit {
				page.Next = last
				break
			}
			page.Documents, last = append(page.Documents, documentOf(tx, o)), o.ID
		}
		return page
	})
})
