package daemon

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/authority"
	"example.com/archived/internal/clock"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/worker"
)

// Caller is how an operation reaches back to whoever called it. A nil field is not offered.
type Caller struct {
	// Progress is told how a long operation is getting on.
	Progress func(Progress)
	// Warn is told at once of what should not wait for the result.
	Warn func(message string)
	// Open opens one of the caller's own files, which the service may have no right to.
	Open func(path string) (*os.File, fs.FileInfo, error)
	// Output takes the file that the operation writes.
	Output io.Writer
	// Actor is who calls, for the journal. If it is zero, that is the user who runs this process.
	Actor store.Actor
}

// Progress is how much an operation has read. Total is zero if it is not known.
type Progress struct{ Bytes, Total int64 }

// A session is one call of an operation, or one run of a scheduled job: the archive together with
// the settings and the clock that hold for it.
type session struct {
	*archive
	// store commits in the name of whoever asked for the work.
	store    *store.Store
	caller   Caller
	settings *config.Config
	calendar *pki.Calendar
	offline  bool
	// scheduled is set when nobody asked for the work.
	scheduled bool
	// shift is how far the clock is set from the real time.
	shift time.Duration
	// setAt is the time that --now gave; zero if the clock is real.
	setAt time.Time

	authority  func() (*authority.Authority, error)
	dispatcher func() *worker.Dispatcher

	read, total atomic.Int64
	reportedAt  atomic.Int64
}

// newSession reads the settings afresh, so that a command does the same whether or not the
// service, which has read them earlier, is running.
func (a *archive) newSession(o Overrides, caller Caller, forecast bool) (*session, error) {
	settings := o.inForce
	if settings == nil {
		var err error
		if settings, err = a.readSettings(cmp.Or(o.ConfigFile, a.ConfigFile)); err != nil {
			return nil, err
		}
	}
	if !o.Now.IsZero() && !a.format.Rehearsal && !forecast {
		return nil, errNotRehearsal
	}
	if o.Offline && a.bucket != nil {
		return nil, offlineError(a.bucketSettings)
	}
	s, err := a.sessionWith(settings)
	if err != nil {
		return nil, err
	}
	s.caller, s.offline = caller, s.offline || o.Offline
	if caller.Actor.Kind == "" {
		caller.Actor = localActor()
	}
	s.store = s.store.As(caller.Actor)
	if !o.Now.IsZero() {
		s.setAt = o.Now
		s.shift, err = a.shiftTo(o.Now)
	}
	return s, err
}

func (a *archive) sessionWith(settings *config.Config) (*session, error) {
	calendar, err := settings.Calendar()
	if err != nil {
		return nil, &UsageError{err}
	}
	if err := a.checkStorage(settings); err != nil {
		return nil, err
	}
	if err := a.mendIndex(false); err != nil {
		return nil, err
	}
	own := a.store.As(store.Actor{Kind: store.ByService}).Reserving(settings.Intake.ReserveMiB).ForRun()
	s := &session{archive: a, store: own, settings: settings, calendar: calendar, offline: a.Offline}
	if service := a.service.Load(); service != nil {
		s.shift = service.shift
	}
	s.authority, s.dispatcher = sync.OnceValues(s.openAuthority), sync.OnceValue(s.newDispatcher)
	return s, nil
}

// shiftTo returns the shift that sets the clock to now, from where it ticks on. Several commands
// may give the same time, so it starts after whatever they have stamped since.
func (a *archive) shiftTo(now time.Time) (time.Duration, error) {
	totals, err := a.store.Totals()
	if since := totals.Newest.Sub(now); since >= 0 && since < time.Hour {
		now = totals.Newest.Truncate(time.Second).Add(time.Second)
	}
	return now.Sub(a.Clock()), err
}

func (s *session) now() time.Time { return s.Clock().Add(s.shift).UTC() }

// after waits until the clock has passed the whole second of t, so that what is issued next is
// later even where only seconds are written. It does not wait for a clock that is plainly wrong.
func (s *session) after(ctx context.Context, t time.Time) error {
	wait := t.Truncate(time.Second).Add(time.Second).Sub(s.now())
	if wait <= 0 || wait > 2*time.Second {
		return nil
	}
	return clock.Sleep(ctx, wait)
}

// progress counts bytes read, and tells the caller a few times a second.
func (s *session) progress(bytes int64) {
	if s.caller.Progress == nil {
		return
	}
	read := s.read.Add(bytes)
	const interval = int64(100 * time.Millisecond)
	if now, last := s.Clock().UnixNano(), s.reportedAt.Load(); now-last >= interval && s.reportedAt.CompareAndSwap(last, now) {
		s.caller.Progress(Progress{read, s.total.Load()})
	}
}

// tell passes on at once the warning that comes before the archive grows by much. Others wait for
// the result.
func (s *session) tell(warning verdict.Reason) {
	if warning.Code == "large-crl" && s.caller.Warn != nil {
		s.caller.Warn(warning.Message)
	}
}

func (s *session) reader() integrity.Reader {
	return integrity.Reader{Open: integrity.Stored(s.store), Progress: s.progress, Workers: s.workers()}
}

// fingerprint tells apart values that hold no pointers.
func fingerprint(values ...any) string {
	return hex.EncodeToString(pki.SHA256.Sum(fmt.Appendf(nil, "%v", values))[:8])
}
