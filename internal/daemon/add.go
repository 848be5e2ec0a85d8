package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"example.com/archived/internal/check"
	"example.com/archived/internal/ingest"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
)

// Added is what became of one file given to [Add].
type Added struct {
	// Source is where the file is.
	Source string
	// ID, Name and Path are those of the document; ID is zero if the file was not stored.
	ID   store.ID
	Name store.Name
	Path string
	Size int64
	// Known is set when the archive had the file under this name already.
	Known bool
	// Error is why the file was not stored. Skipped means that it is no regular file.
	Error   string
	Skipped bool
	// NoRoom means that the error lies with the archive's disk.
	NoRoom bool
}

// changeRetries is how often a file that changes while it is read is tried again.
const changeRetries = 2

var storeFiles = define("store", func(s *session, ctx context.Context, arrivals []ingest.Arrival) ([]Added, error) {
	added := make([]Added, len(arrivals))
	todo := make([]int, len(arrivals)) // where each of the arrivals belongs in added
	for i := range todo {
		todo[i] = i
	}
	for try := 0; len(arrivals) > 0; try++ {
		outcomes, err := s.intake(ctx, s.caller.Open, arrivals)
		if err != nil {
			return nil, err
		}
		var again []ingest.Arrival
		var places []int
		for i, outcome := range outcomes {
			a := Added{Source: arrivals[i].Path, Name: arrivals[i].Name, Known: outcome.Known}
			switch o := outcome.Object; {
			case errors.Is(outcome.Err, ingest.ErrChanged) && try < changeRetries:
				again, places = append(again, arrivals[i]), append(places, todo[i])
			case outcome.Err != nil:
				a.Error, a.NoRoom = ingest.Cause(outcome.Err), errors.As(outcome.Err, new(*store.NoRoomError))
			default:
				a.ID, a.Path, a.Size = o.ID, o.Path, o.Size
			}
			added[todo[i]] = a
		}
		arrivals, todo = again, places
	}
	return added, nil
})

func (s *session) intake(ctx context.Context, open ingest.Opener, arrivals []ingest.Arrival) ([]ingest.Outcome, error) {
	intake := &ingest.Intake{Archive: s.store, Hash: s.lists().Hash(), IDsOnly: s.settings.Intake.IDsOnly, Now: s.arrivalClock(), Interesting: check.Candidate, Progress: s.progress}
	outcomes, err := intake.Store(ctx, open, arrivals)
	if service := s.service.Load(); service != nil && err == nil {
		service.arrived(outcomes)
	}
	return outcomes, err
}

// Add stores files and folders, and leaves the sources alone. It tells report of each file once
// that is durable. The folders are walked and the files opened here, with the rights of this
// process, even if the service does the storing. Follow it with [Seal].
func Add(ctx context.Context, conn *Conn, paths []string, progress func(Progress), report func([]Added)) error {
	own, err := os.Stat(conn.dir)
	if err != nil {
		return err
	}
	dir, err := filepath.Abs(conn.dir)
	if err != nil {
		return err
	}
	a := &adder{conn: conn, progress: progress, report: report, offered: map[string]bool{}}
	for _, path := range paths {
		// A link that is named outright is meant; only links inside a folder are passed over.
		root, err := filepath.EvalSymlinks(path)
		if err == nil {
			root, err = filepath.Abs(root)
		}
		if err != nil {
			return &UsageError{err}
		}
		start := "."
		if info, err := os.Stat(root); err == nil && !info.IsDir() {
			root, start = filepath.Dir(root), filepath.Base(root)
		}
		// The archive is no part of a folder that it happens to lie in, and nor is a replica, with its keys.
		enter := func(name string, info fs.FileInfo) bool {
			marker, _ := replica.ReadMarker(store.DiskAt(filepath.Join(root, name)))
			return !os.SameFile(info, own) && (marker == nil || string(marker.Archive) != dir)
		}
		for found := range ingest.Walk(root, start, enter) {
			name := found.Name
			if start != "." {
				name = filepath.Base(path)
			}
			if err := a.take(ctx, root, found, store.Name(name)); err != nil {
				return err
			}
		}
	}
	return a.flush(ctx)
}

// CheckSources returns an error if a path for [Add] does not exist, so that a slip of the finger
// is caught before anything is stored.
func CheckSources(paths []string) error {
	for _, path := range paths {
		if _, err := os.Stat(path); err != nil {
			return usage("cannot add %s: %s", path, ingest.Cause(err))
		}
	}
	return nil
}

type adder struct {
	conn     *Conn
	progress func(Progress)
	report   func([]Added)

	batch       []ingest.Arrival
	offered     map[string]bool
	bytes, done int64
}

func (a *adder) take(ctx context.Context, root string, found ingest.Found, name store.Name) error {
	path := filepath.Join(root, found.Name)
	if found.Err != nil {
		skipped := errors.Is(found.Err, ingest.ErrSymlink) || errors.Is(found.Err, ingest.ErrSpecial)
		a.report([]Added{{Source: path, Name: name, Error: ingest.Cause(found.Err), Skipped: skipped}})
		return nil
	}
	a.batch = append(a.batch, ingest.Arrival{Path: path, Name: name, Source: store.Name(root)})
	a.offered[path] = true
	if a.bytes += found.Info.Size(); len(a.batch) < ingest.MaxBatchFiles && a.bytes < ingest.MaxBatchBytes {
		return ctx.Err()
	}
	return a.flush(ctx)
}

func (a *adder) flush(ctx context.Context) error {
	if len(a.batch) == 0 {
		return nil
	}
	caller := Caller{Open: offer(a.offered)}
	if a.progress != nil {
		caller.Progress = func(p Progress) { a.progress(Progress{a.done + p.Bytes, a.done + a.bytes}) }
	}
	added, err := storeFiles.Call(ctx, a.conn, a.batch, caller)
	if err != nil {
		return err
	}
	a.batch, a.done, a.bytes = nil, a.done+a.bytes, 0
	clear(a.offered)
	a.report(added)
	return nil
}

// offer opens these paths and no others: the service may have fewer rights than its caller.
func offer(paths map[string]bool) ingest.Opener {
	return func(path string) (*os.File, fs.FileInfo, error) {
		if !paths[path] {
			return nil, nil, fmt.Errorf("%s: %w", path, fs.ErrPermission)
		}
		return osfile.Open(path)
	}
}
