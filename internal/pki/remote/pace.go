package remote

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"example.com/archived/internal/textfile"
)

// The pause after a failure starts at firstPause and doubles up to longestPause. A refused login
// gets the longest at once, since repeating it can lock the account.
const (
	firstPause   = 5 * time.Second
	longestPause = 15 * time.Minute
	// maxRetryAfter limits the pause that a server can ask for.
	maxRetryAfter = 24 * time.Hour
	// reserveShare is the part of a budget, one in so many, that low-priority work leaves unspent.
	reserveShare = 5
)

// allowance is a number of requests within a window; zero requests means no limit.
type allowance struct {
	requests int
	window   time.Duration
}

func (c *client) allowance(low bool) allowance {
	if low && c.Budget > 1 {
		return allowance{c.Budget - max(1, c.Budget/reserveShare), c.Window}
	}
	return allowance{c.Budget, c.Window}
}

// pace is what decides when one authority may be asked.
type pace struct {
	TSA  string `json:"tsa"`
	User string `json:"user,omitempty"`
	// Requests are the times of recent requests, oldest first; kept only under a budget.
	Requests []time.Time `json:"requests,omitempty"`
	// Failures counts failures in a row; the last caused a pause from FailedAt until PausedUntil.
	Failures     int       `json:"failures,omitempty"`
	FailedAt     time.Time `json:"failed_at,omitzero"`
	PausedUntil  time.Time `json:"paused_until,omitzero"`
	LastError    string    `json:"last_error,omitempty"`
	LoginRefused bool      `json:"login_refused,omitempty"`
	// AllFailures is not reset by a success.
	AllFailures int `json:"all_failures,omitempty"`

	cause error
}

// resumed returns p as a new process takes it up. That may have a corrected password, so it gets
// one try at once.
func (p pace) resumed() pace {
	if p.LoginRefused {
		p.PausedUntil = time.Time{}
	}
	p.cause = errors.New(p.LastError)
	return p
}

// paused and recent disregard what lies in the future, so that a clock that was set far ahead and
// then corrected does not stop all work.
func (p *pace) paused(now time.Time) bool {
	return now.Before(p.PausedUntil) && !now.Before(p.FailedAt.Add(-firstPause))
}

func (p *pace) recent(now time.Time, window time.Duration) []time.Time {
	return slices.DeleteFunc(slices.Clone(p.Requests), func(t time.Time) bool { return now.Sub(t).Abs() >= window })
}

// readyAt returns the first time, from now on, at which a request is admitted.
func (p *pace) readyAt(now time.Time, a allowance) time.Time {
	at := now
	if recent := p.recent(now, a.window); a.requests > 0 && len(recent) >= a.requests {
		at = recent[len(recent)-a.requests].Add(a.window)
	}
	if p.paused(now) && p.PausedUntil.After(at) {
		at = p.PausedUntil
	}
	return at
}

// admit counts a request, or says why it must not be sent.
func (p *pace) admit(now time.Time, a allowance) error {
	switch recent := p.recent(now, a.window); {
	case p.paused(now):
		return fmt.Errorf("pausing after: %w", p.cause)
	case a.requests == 0:
	case len(recent) >= a.requests:
		return fmt.Errorf("%w (%d requests in %s)", ErrBudget, len(recent), a.window)
	default:
		p.Requests = append(recent, now)
	}
	return nil
}

// record takes note of the outcome of a request.
func (p *pace) record(now time.Time, err error) {
	if err == nil {
		if !p.paused(now) { // else a request sent later has failed meanwhile
			*p = pace{TSA: p.TSA, User: p.User, Requests: p.Requests, AllFailures: p.AllFailures}
		}
		return
	}
	if !p.paused(now) { // requests that were under way together fail as one
		p.Failures++
		p.AllFailures++
		p.PausedUntil = time.Time{}
	}
	p.FailedAt, p.cause, p.LastError, p.LoginRefused = now, err, textfile.Printable(err.Error()), errors.Is(err, ErrAuthentication)
	pause := min(firstPause<<min(max(p.Failures-1, 0), 16), longestPause)
	if p.LoginRefused {
		pause = longestPause
	}
	if status, ok := errors.AsType[*statusError](err); ok {
		pause = max(pause, retryAfter(status.retryAfter, now))
	}
	if until := now.Add(pause); until.After(p.PausedUntil) {
		p.PausedUntil = until
	}
}

// retryAfter reads the header of RFC 9110, Section 10.2.3: a number of seconds, or a date.
func retryAfter(value string, now time.Time) time.Duration {
	if date, err := http.ParseTime(value); err == nil {
		return min(date.Sub(now), maxRetryAfter)
	}
	seconds, _ := strconv.ParseUint(value, 10, 32) // zero if malformed, the most if too large
	return min(time.Duration(seconds)*time.Second, maxRetryAfter)
}
