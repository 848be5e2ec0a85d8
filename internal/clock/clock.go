// Package clock decides whether the machine's clock can be believed. It compares readings with the
// time since the machine started, with the newest stored time-stamp, and with what an outside
// time-stamp authority says. It reads no clock itself. Start with [State]; [Sleep] is a wait that a
// context can end.
package clock

import (
	"fmt"
	"time"
)

const (
	// Tolerance is how far two honest clocks may differ. A verifier allows a time-stamp as much.
	Tolerance = 5 * time.Minute
	// plausible is how far past the newest time-stamp a clock that was behind it may land, and be
	// believed without anyone's word.
	plausible = 30 * 24 * time.Hour
)

// Reading is the clock and the uptime at one moment.
type Reading struct {
	Now time.Time
	// Uptime is zero if it is not known.
	Uptime time.Duration
}

// What a clock can jump against.
const (
	AgainstUptime = "uptime"
	AgainstStamp  = "newest-stamp"
	AgainstTSA    = "tsa"
)

// Jump is a disagreement between the clock and a witness.
type Jump struct {
	Against string `json:"against"`
	// Showed is what the clock said, and Expected what the witness said.
	Showed   time.Time `json:"showed"`
	Expected time.Time `json:"expected"`
	// Booted is when the machine started according to the witness, if that can be told. With it,
	// the right time is known until the next start.
	Booted time.Time `json:"booted,omitzero"`
}

func newJump(against string, r Reading, expected time.Time) *Jump {
	j := &Jump{Against: against, Showed: r.Now.UTC().Truncate(time.Second), Expected: expected.UTC().Truncate(time.Second)}
	if against != AgainstStamp && r.Uptime > 0 {
		j.Booted = j.Expected.Add(-r.Uptime)
	}
	return j
}

func (j *Jump) String() string {
	showed, expected := j.Showed.Format(time.RFC3339), j.Expected.Format(time.RFC3339)
	switch j.Against {
	case AgainstUptime:
		return fmt.Sprintf("the clock jumped from %s to %s", expected, showed)
	case AgainstStamp:
		return fmt.Sprintf("the clock said %s, which is before the newest stored time-stamp, of %s", showed, expected)
	case AgainstTSA:
		return fmt.Sprintf("the clock said %s when the time-stamp authority said %s", showed, expected)
	}
	return "the record of a clock jump cannot be read"
}

// Latest returns the later of the clock and the witness's time, carried on to the reading.
func (j *Jump) Latest(r Reading) time.Time {
	latest := r.Now
	for _, t := range []time.Time{j.Expected, j.Booted.Add(r.Uptime)} {
		if t.After(latest) {
			latest = t
		}
	}
	return latest
}

// putRight reports whether the clock agrees with the witness again.
func (j *Jump) putRight(r Reading) bool {
	if j.Against == AgainstStamp {
		return !behind(r.Now, j.Expected) && r.Now.Before(j.Expected.Add(plausible))
	}
	return !j.Booted.IsZero() && r.Uptime > 0 && agree(r.Now, j.Booted.Add(r.Uptime))
}

// Round(0) drops Go's monotonic reading, by which a comparison would not see the clock being set.
func behind(a, b time.Time) bool { return a.Round(0).Add(Tolerance).Before(b.Round(0)) }

func agree(a, b time.Time) bool { return !behind(a, b) && !behind(b, a) }

func unskewed(t time.Time, seconds int64) time.Time { return time.Unix(t.Unix()-seconds, 0) }

// Stamp is the time-stamp of the link that was made last.
type Stamp struct {
	Link uint64
	Time time.Time
}

// State is what must be remembered about a clock. The zero State believes it. Its methods return
// the next state, which is equal to this one if there is no news.
type State struct {
	// Jump is set while the clock is in doubt.
	Jump *Jump `json:"jump,omitempty"`
	// Settled counts the doubts that have ended.
	Settled int `json:"settled"`
	// AcceptedLink is the last link that an admin has declared to be dated in the future.
	AcceptedLink uint64 `json:"accepted_link,omitempty"`
	// AcceptedSkew is the number of seconds by which an admin has declared the outside authority to
	// be ahead.
	AcceptedSkew int64 `json:"accepted_skew,omitempty"`
}

func (s State) settle() State {
	s.Jump, s.Settled = nil, s.Settled+1
	return s
}

// Observe takes in a reading. last is the one before it in this process, or zero: time that passed
// while nothing was running is no jump.
func (s State) Observe(last, r Reading, newest Stamp) State {
	switch {
	case s.Jump != nil && s.Jump.putRight(r):
		s = s.settle()
	case s.Jump == nil && last.Uptime > 0 && r.Uptime > 0:
		if expected := last.Now.Add(r.Uptime - last.Uptime); !agree(r.Now, expected) {
			s.Jump = newJump(AgainstUptime, r, expected)
		}
	}
	if s.Jump == nil && newest.Link > s.AcceptedLink && behind(r.Now, unskewed(newest.Time, max(s.AcceptedSkew, 0))) {
		s.Jump = newJump(AgainstStamp, r, newest.Time)
	}
	return s
}

// Compare takes in the time that an outside authority gave between two readings. An authority that
// agrees with the clock ends a doubt, unless the clock is still behind a stored time-stamp.
func (s State) Compare(asked, answered Reading, said time.Time) State {
	within := func(t time.Time) bool { return !behind(t, asked.Now) && !behind(answered.Now, t) }
	switch agrees := within(said); {
	case s.Jump == nil && !agrees && !within(unskewed(said, s.AcceptedSkew)):
		s.Jump = newJump(AgainstTSA, answered, said)
	case s.Jump != nil && agrees && (s.Jump.Against != AgainstStamp || !behind(answered.Now, s.Jump.Expected)):
		s = s.settle()
	}
	return s
}

// Confirm takes an admin's word that the clock is right as it stands, and so that whatever
// disagrees with it is wrong.
func (s State) Confirm(r Reading, newest Stamp) State {
	if s.Jump == nil {
		return s
	}
	if behind(r.Now, newest.Time) {
		s.AcceptedLink = newest.Link
	}
	if j := s.Jump; j.Against == AgainstTSA {
		s.AcceptedSkew = j.Expected.Unix() - j.Showed.Unix()
	}
	return s.settle()
}
