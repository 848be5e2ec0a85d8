package upgrade

import (
	"context"
	"errors"
	"strings"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

// outage is a time-stamp authority's failure, and when to come back.
type outage struct {
	cause error
	until time.Time
}

// watchedStamper counts tokens, and after one failure refuses at once for the rest of the run.
type watchedStamper struct {
	*Keeper
	failed *outage
}

func (s *watchedStamper) Stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	s.mu.Lock()
	s.failed = s.tsaDown
	s.mu.Unlock()
	if s.failed != nil {
		return nil, s.failed.cause
	}
	token, err := s.Upgrade.Stamper.Stamp(ctx, h, digest)
	if err != nil {
		s.failed = &outage{err, s.Now().Add(time.Hour)}
		if unavailable, ok := errors.AsType[*remote.UnavailableError](err); ok {
			// However long the pause, new settings or a restart may end it sooner.
			s.failed = &outage{errors.Join(unavailable.Causes...), earliest(s.failed.until, latest(unavailable.RetryAt, s.Now().Add(time.Second)))}
		}
		s.Warn(verdict.Reason{Code: "upgrades-delayed", Message: "upgrades wait for a time-stamp: " + strings.ReplaceAll(s.failed.cause.Error(), "\n", "; ")})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil {
		s.result.Timestamps++
	} else {
		s.tsaDown = s.failed
	}
	return token, err
}
