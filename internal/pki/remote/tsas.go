package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/tsp"
)

// TSAs is a [tsp.Stamper] that tries several authorities in order, and passes over those that are
// backing off or out of budget. It never sleeps: an [*UnavailableError] says when to come back.
// It is safe for concurrent use.
type TSAs struct {
	clients []*client
	now     func() time.Time

	mu        sync.Mutex
	paces     []pace // one for each client
	stateFile string
}

// NewTSAs checks the settings and returns the authorities. It sends nothing.
func NewTSAs(settings []TSA, now func() time.Time) (*TSAs, error) {
	if len(settings) == 0 {
		return nil, errors.New("no time-stamp authority is given")
	}
	t := &TSAs{now: now}
	for i, s := range settings {
		c, err := newClient(s)
		if err != nil {
			return nil, fmt.Errorf("time-stamp authority %d: %w", i+1, err)
		}
		t.clients, t.paces = append(t.clients, c), append(t.paces, pace{TSA: c.name, User: c.Username})
	}
	return t, nil
}

// UnavailableError says that no authority gave a token. Nothing is wrong with the data.
type UnavailableError struct {
	// RetryAt is when the first of them may be asked again.
	RetryAt time.Time
	// Causes has one error for each authority.
	Causes []error
}

func (e *UnavailableError) Error() string {
	return fmt.Sprintf("%s; the next try can be at %s", failures(e.Causes), e.RetryAt.UTC().Format(time.RFC3339))
}

func (e *UnavailableError) Unwrap() []error { return e.Causes }

// Stamp implements [tsp.Stamper], with the whole of each budget.
func (t *TSAs) Stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	return t.stamp(ctx, h, digest, false)
}

// LowPriority returns a view for work that can wait, such as upgrades. It leaves the last fifth of
// each budget to [TSAs.Stamp].
func (t *TSAs) LowPriority() tsp.Stamper { return lowPriority{t} }

type lowPriority struct{ t *TSAs }

func (l lowPriority) Stamp(ctx context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	return l.t.stamp(ctx, h, digest, true)
}

func (t *TSAs) stamp(ctx context.Context, h pki.Hash, digest []byte, low bool) (*tsp.Token, error) {
	if h == 0 || len(digest) != h.Size() {
		return nil, fmt.Errorf("an imprint of %d bytes does not fit its digest algorithm, %s", len(digest), h)
	}
	unavailable := &UnavailableError{}
	for i, c := range t.clients {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		allowance := c.allowance(low)
		token, err := t.ask(ctx, i, allowance, h, digest)
		if err == nil {
			return token, nil
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if at := t.readyAt(i, allowance); i == 0 || at.Before(unavailable.RetryAt) {
			unavailable.RetryAt = at
		}
		unavailable.Causes = append(unavailable.Causes, fmt.Errorf("time-stamp authority %s: %w", c.name, err))
	}
	return nil, unavailable
}

// ask sends authority i a request, if its pace allows one.
func (t *TSAs) ask(ctx context.Context, i int, a allowance, h pki.Hash, digest []byte) (token *tsp.Token, err error) {
	if t.update(i, func(p *pace, now time.Time) { err = p.admit(now, a) }); err != nil {
		return nil, err
	}
	if token, err = t.clients[i].stamp(ctx, h, digest); err != nil && ctx.Err() != nil {
		return nil, ctx.Err() // no fault of the authority's
	}
	t.update(i, func(p *pace, now time.Time) { p.record(now, err) })
	return token, err
}

func (t *TSAs) readyAt(i int, a allowance) time.Time {
	now := t.now()
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.paces[i].readyAt(now, a)
}

// update changes the pace of one authority and saves it. A request is thus counted before it is
// sent. Failure to save is no reason to stop sealing: it only makes the next process less patient.
func (t *TSAs) update(i int, change func(*pace, time.Time)) {
	now := t.now()
	t.mu.Lock()
	defer t.mu.Unlock()
	before := t.paces[i]
	change(&t.paces[i], now)
	if after := t.paces[i]; t.stateFile != "" && (before.Failures != after.Failures || !slices.Equal(before.Requests, after.Requests)) {
		if state, err := json.Marshal(t.paces); err == nil {
			_ = replaceFile(t.stateFile, state, now)
		}
	}
}

// Remember keeps spent budgets and back-off in a file, and resumes from what that holds. The file
// has no secrets. If it is missing or damaged, counting starts afresh.
func (t *TSAs) Remember(path string) error {
	state, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("reading the state of the time-stamp authorities: %w", err)
	}
	var saved []pace
	if json.Unmarshal(state, &saved) != nil {
		saved = nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stateFile = path
	for i, p := range t.paces {
		if j := slices.IndexFunc(saved, func(s pace) bool { return s.TSA == p.TSA && s.User == p.User }); j >= 0 {
			t.paces[i] = saved[j].resumed()
		}
	}
	return nil
}

// Health is the state of one authority, for status reports.
type Health struct {
	// URL has no credentials in it.
	URL string `json:"url"`
	// Used counts the requests within the window, if there is a Budget.
	Used   int `json:"used,omitempty"`
	Budget int `json:"budget,omitempty"`
	// Failures counts all that are on record; requests that were under way together fail as one.
	Failures int `json:"failures,omitempty"`
	// LastError is set while the last request stands as failed.
	LastError string `json:"last_error,omitempty"`
	// RetryAt is set while no request would be sent.
	RetryAt time.Time `json:"retry_at,omitzero"`
}

// Health returns the state of each authority, in order.
func (t *TSAs) Health() []Health {
	now := t.now()
	t.mu.Lock()
	defer t.mu.Unlock()
	var all []Health
	for i, c := range t.clients {
		p := &t.paces[i]
		h := Health{URL: c.name, Used: len(p.recent(now, c.Window)), Budget: c.Budget, Failures: p.AllFailures, LastError: p.LastError}
		if at := p.readyAt(now, c.allowance(false)); at.After(now) {
			h.RetryAt = at
		}
		all = append(all, h)
	}
	return all
}
