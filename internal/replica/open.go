package replica

import (
	"context"
	"errors"
	"fmt"
	"io"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/store"
)

// A place is where a replica lies. Any of its calls may hang.
type place interface {
	// read returns its files for reading. It changes nothing, and keeps nobody out.
	read() (store.Files, error)
	// begin prepares a place that holds no replica, or says why none must be made there.
	begin() error
	// write returns its files for writing, until they are closed.
	write() (writable, error)
}

type writable interface {
	store.Files
	io.Closer
}

// placeOf is the one spot that knows the kinds of replica.
func (s *Set) placeOf(r *Replica) place {
	if r.URL != "" {
		return bucket{s, r}
	}
	return folder{s, r}
}

// A visit is a replica that is open.
type visit struct {
	*Replica
	store.Files
	// marker is nil if it has none that can be read.
	marker *Marker
	// format is zero if it cannot be read.
	format store.Format
	// last is the last segment that it has.
	last uint64
}

// errBlank is the cause when a place holds no replica.
var errBlank = errors.New("it is not there; is its disk mounted?")

// look opens a replica for reading, whatever archive it belongs to.
func (s *Set) look(ctx context.Context, r *Replica) (*visit, error) {
	p := patient{ctx: ctx, stalls: &r.stalls}
	files, err := ask(p, 1, s.placeOf(r).read)
	if err != nil {
		return nil, err
	}
	p.files = files
	v := &visit{Replica: r, Files: p}
	if v.marker, err = ReadMarker(p); err != nil {
		return nil, err
	}
	format, err := store.ReadFile(p, store.FormatFile, maxLoose)
	v.format, _ = store.ParseFormat(store.FormatFile, format)
	var version int
	_, _ = fmt.Sscanf(string(format), "archived format %d", &version) // a damaged one is replaced
	switch {
	case ends(err):
		return nil, err
	case version > store.FormatVersion:
		return nil, refuse("it has format %d, and this program knows only %d", version, store.FormatVersion)
	case v.marker == nil && version == 0:
		return v, errBlank
	}
	return v, nil
}

// exists takes a file that cannot be opened for one that is there.
func exists(files store.Files, path string) (bool, error) {
	f, err := files.Open(path)
	if err == nil {
		return true, f.Close()
	}
	if errors.Is(err, store.ErrUnavailable) {
		return false, err
	}
	return integrity.FaultOf(err) != integrity.Missing, nil
}

// change calls write with a replica that is this archive's own and that nobody else is writing to.
func (s *Set) change(ctx context.Context, r *Replica, write func(*visit) error) error {
	select {
	case r.writing <- struct{}{}:
		defer func() { <-r.writing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	p, place := patient{ctx: ctx, stalls: &r.stalls}, s.placeOf(r)
	v, err := s.look(ctx, r)
	if errors.Is(err, errBlank) {
		err = p.do(1, place.begin)
	}
	if err == nil {
		err = s.checkOwner(ctx, v)
	}
	if err != nil {
		return err
	}
	files, err := ask(p, writeFactor, place.write)
	if err != nil {
		return err
	}
	defer func() { _ = p.tidy(files.Close) }()
	p.files = files
	v.Files = p
	if err := p.Recover(); err != nil {
		return err
	}
	if err := s.locate(v); err != nil {
		return err
	}
	if err := s.mark(v); err != nil {
		return err
	}
	if state := r.State(); state.Segment != v.last { // another disk, or one that was put back
		r.change(func(state *State) { *state = State{Segment: v.last, Mount: state.Mount, Problem: state.Problem} })
	}
	return write(v)
}
