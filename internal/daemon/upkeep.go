package daemon

import (
	"context"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// Roots returns, as PEM, every root certificate that the built-in authority has had. If it has had
// none, this is its first use.
var Roots = define("roots", func(s *session, _ context.Context, _ None) ([]byte, error) { return s.roots() })

func (s *session) roots() ([]byte, error) {
	own, err := s.authority()
	if err != nil {
		return nil, err
	}
	if len(own.Roots()) == 0 {
		if _, err := own.Signer(s.now(), time.Time{}); err != nil {
			return nil, err
		}
	}
	return pki.EncodePEM(own.Roots()...), nil
}

// Reindex rebuilds the index from the folder.
var Reindex = define("reindex", func(s *session, _ context.Context, _ None) (store.RebuildReport, error) {
	if s.bucket != nil {
		if err := s.bucket.Reread(); err != nil {
			return store.RebuildReport{}, err
		}
	}
	report := s.rebuilt
	if report == nil || s.service.Load() != nil || s.store.Unwritable() != nil { // else opening the archive has just done it
		var err error
		if report, err = s.store.Rebuild(); err != nil {
			return store.RebuildReport{}, err
		}
	}
	return *report, nil
})
