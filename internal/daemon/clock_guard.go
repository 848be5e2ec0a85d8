package daemon

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/tsp"
)

const (
	// askEvery is how often the service buys a time-stamp to see whether a doubt has ended.
	askEvery = time.Hour
	// vouchedFor is how long a time-stamp on a link speaks for the clock.
	vouchedFor = 24 * time.Hour
)

// soundClock returns a [ClockError] while the clock is in doubt.
func (s *session) soundClock() error {
	state, _, err := s.observeClock()
	if err == nil && state.Jump != nil {
		err = &ClockError{state.Jump}
	}
	return err
}

func isClockError(err error) bool { return errors.As(err, new(*ClockError)) }

// needClock comes before work that a wrong clock would spoil. It is soundClock, after an outside
// authority has had the chance to end the doubt.
func (s *session) needClock(ctx context.Context) error {
	if err := s.soundClock(); !isClockError(err) || !s.outsideTSA() || s.scheduled && !s.mayAskAgain() {
		return err
	}
	_, _ = s.askTSA(ctx) // without an answer the doubt stays
	return s.soundClock()
}

func (s *session) mayAskAgain() bool {
	w := &s.clock
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.asked.Now.IsZero() && w.last.Uptime-w.asked.Uptime < askEvery {
		return false
	}
	w.asked = w.last
	return true
}

// needVouchedClock comes before what cannot be undone and would not meet a time-stamp by itself:
// a disposal, or new keys. A clock that is far ahead looks like downtime, so if no recent link
// speaks for it, the outside authority is asked. One that does not answer is no jump.
func (s *session) needVouchedClock(ctx context.Context) error {
	if err := s.needClock(ctx); err != nil || !s.outsideTSA() {
		return err
	}
	newest, err := s.newestStamp()
	if err != nil || newest.Link == 0 || s.Clock().Sub(newest.Time) < vouchedFor {
		return err
	}
	_, _ = s.askTSA(ctx)
	return s.soundClock()
}

// askTSA buys a time-stamp on nothing, and compares its time with the clock.
func (s *session) askTSA(ctx context.Context) (time.Time, error) {
	tsa, err := s.unguardedStamper(false)
	if err != nil {
		return time.Time{}, err
	}
	lists := s.lists()
	h := lists.StampHash(lists.Hash())
	token, err := s.stampAndCompare(ctx, tsa, h, h.Sum([]byte(rand.Text())))
	if err != nil {
		return time.Time{}, err
	}
	return token.Time, nil
}

func (s *session) stampAndCompare(ctx context.Context, tsa tsp.Stamper, h pki.Hash, digest []byte) (*tsp.Token, error) {
	_, asked, err := s.observeClock()
	if err != nil {
		return nil, err
	}
	token, err := tsa.Stamp(ctx, h, digest)
	if err != nil || !s.outsideTSA() || s.rehearsed() {
		return token, err
	}
	_, answered, err := s.observeClock()
	if err != nil {
		return nil, err
	}
	w := &s.clock
	w.mu.Lock()
	defer w.mu.Unlock()
	if s.setClock(w.state.Compare(asked, answered, token.Time)); w.state.Jump != nil {
		w.asked = answered
	}
	return token, nil
}

// stamper returns the time-stamp authority, which gives nothing while the clock is in doubt. Work
// that can wait leaves part of a budget to sealing.
func (s *session) stamper(canWait bool) (tsp.Stamper, error) {
	tsa, err := s.unguardedStamper(canWait)
	return guardedStamper{s, tsa}, err
}

type guardedStamper struct {
	s   *session
	tsa tsp.Stamper
}

// Stamp looks at the clock on both sides of the request, so a token made during a jump is dropped.
func (g guardedStamper) Stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	if err := g.s.soundClock(); err != nil {
		return nil, err
	}
	token, err := g.s.stampAndCompare(ctx, g.tsa, h, digest)
	if err == nil {
		err = g.s.soundClock()
	}
	if err != nil {
		return nil, err
	}
	return token, nil
}

// arrivalClock dates what is stored. During a doubt it takes the later of the two times, because
// retention periods run from it and must not end early.
func (s *session) arrivalClock() func() time.Time {
	state, _, err := s.observeClock()
	if err != nil || state.Jump == nil {
		return s.now
	}
	return func() time.Time { return state.Jump.Latest(s.readClock()).UTC() }
}

// doubtsSettled changes whenever verdicts and plans may have been made by a wrong clock.
func (s *session) doubtsSettled() int {
	state, _, _ := s.observeClock()
	return state.Settled
}
