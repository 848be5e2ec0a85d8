package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/clock"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// This file keeps the state of the clock. clock_guard.go has what a doubt about it forbids.

const (
	actClock        = "clock"
	codeClockJumped = "clock-jumped"
	// clockEvery is how often the service looks at the clock when no work does.
	clockEvery = time.Second
)

// clockWatch is what one process knows about the clock.
type clockWatch struct {
	mu    sync.Mutex
	state clock.State
	// loaded is set once state has been read, and unsaved while the file lags behind it.
	loaded, unsaved bool
	last            clock.Reading
	// asked is when the service last bought a time-stamp just to compare clocks.
	asked clock.Reading
}

func (a *archive) readClock() clock.Reading {
	r := clock.Reading{Now: a.Clock().Round(0)}
	if a.Uptime != nil {
		r.Uptime = a.Uptime()
	}
	return r
}

// rehearsed reports whether the session's time is made up, so that no clock bears on it.
func (s *session) rehearsed() bool { return s.shift != 0 }

// newestStamp is zero in a rehearsal, where any link may have been made under --now.
func (s *session) newestStamp() (clock.Stamp, error) {
	return store.Read(s.store, func(tx *store.Tx) (newest clock.Stamp) {
		if link := tx.Link(tx.LastLink); link != nil && !s.format.Rehearsal {
			newest = clock.Stamp{Link: link.Number, Time: link.Time}
		}
		return newest
	})
}

// observeClock reads the clock, and returns the reading with the state that follows from it. It
// must not be called within a transaction or a commit.
func (s *session) observeClock() (clock.State, clock.Reading, error) {
	if s.rehearsed() {
		return clock.State{}, s.readClock(), nil
	}
	newest, err := s.newestStamp()
	if err != nil {
		return clock.State{}, clock.Reading{}, err
	}
	w := &s.clock
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.loaded {
		w.state, w.loaded = s.loadClock(), true
	}
	r := s.readClock()
	s.setClock(w.state.Observe(w.last, r, newest))
	w.last = r
	return w.state, r, nil
}

// loadClock takes a file that cannot be used for a jump, since it may have held one.
func (s *session) loadClock() (state clock.State) {
	data, err := os.ReadFile(s.path(store.ClockFile))
	if !errors.Is(err, fs.ErrNotExist) && (err != nil || json.Unmarshal(data, &state) != nil) {
		return clock.State{Jump: &clock.Jump{}}
	}
	return state
}

func (s *session) saveClock(state clock.State) error {
	data, err := json.Marshal(state)
	if err != nil {
		return err
	}
	return osfile.WriteDurably(s.path(store.ClockFile), append(data, '\n'), 0o640)
}

// setClock puts a state in force even if the disk does not take it. The caller holds the lock.
func (s *session) setClock(next clock.State) {
	w := &s.clock
	before := w.state
	if next == before && !w.unsaved {
		return
	}
	w.state, w.unsaved = next, s.saveClock(next) != nil
	if next.Settled != before.Settled {
		s.Log.Info("the clock is right again")
		s.noteUnguarded(store.Act{What: actClock, Outcome: "put-right", Detail: before.Jump.String()})
	}
	if next.Jump != nil && next.Jump != before.Jump {
		if s.service.Load() != nil {
			s.Log.Error("alert", "code", codeClockJumped, "message", (&ClockError{next.Jump}).Error())
		}
		s.noteUnguarded(store.Act{What: actClock, Outcome: "jumped", Detail: next.Jump.String()})
	}
}

// ClockError is why work is refused while the clock is in doubt.
type ClockError struct{ Jump *clock.Jump }

func (e *ClockError) Error() string {
	return e.Jump.String() + "; nothing is sealed, renewed, exported or disposed of until the clock is put right, or `archived clock confirm` says that it is right"
}

func clockAlerts(state clock.State) []verdict.Reason {
	if state.Jump == nil {
		return nil
	}
	return []verdict.Reason{alert(codeClockJumped, "%v", &ClockError{state.Jump})}
}

// addClock puts a doubt before the other alerts, which may only follow from the wrong time.
func (s *session) addClock(h *Health) error {
	state, _, err := s.observeClock()
	h.Alerts = append(clockAlerts(state), h.Alerts...)
	return err
}

// ClockRequest shapes a look at the clock.
type ClockRequest struct {
	// AskTSA buys one time-stamp from the outside authority, if there is one, to compare clocks.
	AskTSA bool
}

// ClockState is what speaks for and against the clock.
type ClockState struct {
	Now time.Time `json:"now"`
	// Sound means that the clock is not in doubt. Otherwise Jump says why, and Alert what to do.
	Sound bool           `json:"sound"`
	Jump  *clock.Jump    `json:"jump,omitempty"`
	Alert verdict.Reason `json:"alert,omitzero"`
	// NewestStamp is the time of the last link; zero if there is none, or in a rehearsal.
	NewestStamp time.Time `json:"newest_stamp,omitzero"`
	// TSATime is what the outside authority said, if it was asked, and TSAFailure why it said nothing.
	TSATime    time.Time `json:"tsa_time,omitzero"`
	TSAFailure string    `json:"tsa_failure,omitempty"`
	// Confirmed is the jump that this call has confirmed.
	Confirmed *clock.Jump `json:"confirmed,omitempty"`
}

// Clock returns the state of the clock.
var Clock = define("clock", (*session).clockState)

func (s *session) clockState(ctx context.Context, r ClockRequest) (c ClockState, _ error) {
	if r.AskTSA && s.outsideTSA() {
		var err error
		if c.TSATime, err = s.askTSA(ctx); err != nil {
			c.TSAFailure = err.Error()
		}
	}
	state, _, err := s.observeClock()
	if err != nil {
		return c, err
	}
	c.Now, c.Sound, c.Jump = s.now().Truncate(time.Second), state.Jump == nil, state.Jump
	if !c.Sound {
		c.Alert = clockAlerts(state)[0]
	}
	newest, err := s.newestStamp()
	c.NewestStamp = newest.Time
	return c, err
}

// ConfirmClock takes the caller's word that the clock is right as it stands, and lets work go on.
var ConfirmClock = define("confirm-clock", func(s *session, ctx context.Context, _ None) (ClockState, error) {
	confirmed, err := s.confirmClock()
	if err != nil {
		return ClockState{}, err
	}
	c, err := s.clockState(ctx, ClockRequest{})
	c.Confirmed = confirmed
	return c, err
})

func (s *session) confirmClock() (*clock.Jump, error) {
	state, r, err := s.observeClock()
	if err != nil || state.Jump == nil {
		return nil, err
	}
	newest, err := s.newestStamp()
	if err != nil {
		return nil, err
	}
	w := &s.clock
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.state != state {
		return nil, errors.New("the state of the clock has just changed; see `archived clock`")
	}
	// The record comes first: a crash after it leaves the doubt, never work that nobody allowed.
	next := state.Confirm(r, newest)
	if err = s.store.Record(s.now(), store.Act{What: actClock, Outcome: "confirmed", Detail: state.Jump.String()}); err == nil {
		err = s.saveClock(next)
	}
	if err != nil {
		return nil, fmt.Errorf("the confirmation cannot be recorded: %w", err)
	}
	w.state, w.unsaved = next, false
	return state.Jump, nil
}

// watchClock notices a jump while no work does. When a doubt has ended it has the jobs started
// anew: they have work to catch up on, and their next runs were planned by the wrong time.
func (v *service) watchClock(ctx context.Context, settings *config.Config) {
	s, err := v.job(settings)
	if err != nil {
		return // the other jobs report settings that cannot be used
	}
	first, _, _ := s.observeClock()
	for clock.Sleep(ctx, clockEvery) == nil {
		_ = s.needClock(ctx) // for what it finds out
		if state, _, err := s.observeClock(); err == nil && state.Settled != first.Settled {
			select {
			case v.restart <- settings:
			case <-ctx.Done():
			}
			return
		}
	}
}
