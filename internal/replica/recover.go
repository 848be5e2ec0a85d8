package replica

import (
	"context"
	"errors"
	"fmt"

	"example.com/archived/internal/store"
)

// Origin is what a recovery needs before there is an archive to recover into.
type Origin struct {
	Format store.Format
	// Settings is nil if the replica has none that can be used.
	Settings []byte
}

// Origin reads the first replica. The Set needs no Store for that.
func (s *Set) Origin(ctx context.Context) (o Origin, _ error) {
	r := s.Replicas[0]
	v, err := s.look(ctx, r)
	if errors.Is(err, errBlank) {
		return o, fmt.Errorf("%s holds no replica", r.Name())
	}
	var format []byte
	if err == nil {
		format, err = store.ReadFile(v, store.FormatFile, maxLoose)
	}
	if err == nil {
		o.Format, err = store.ParseFormat(r.Name(), format)
	}
	if err == nil {
		o.Settings, _, err = readLoose(v, store.SettingsFile)
	}
	if err != nil {
		return o, fmt.Errorf("reading the replica %s: %w", r.Name(), err)
	}
	return o, nil
}

// Recover fills an archive that is empty, or that an earlier call left unfinished, from its
// replicas, and changes none of them. It returns what the index could not account for.
func (s *Set) Recover(ctx context.Context, request Repair) (problems []string, _ error) {
	recovering := *s
	recovering.recovering = true
	if _, err := recovering.Repair(ctx, request); err != nil {
		return nil, err
	}
	// The records come first, since they say what was disposed of.
	for _, dirs := range [][]string{{store.JournalDir, store.ChainsDir, store.TreesDir}, {store.NamesDir, store.ObjectsDir}} {
		copied, err := s.salvage(ctx, dirs...)
		if err == nil && copied > 0 {
			// The links may now give digests that the journal has lost.
			if _, err = s.Store.Rebuild(); err == nil {
				_, err = recovering.Repair(ctx, request)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	report, err := s.Store.Rebuild()
	if err != nil {
		return nil, err
	}
	return report.Problems, nil
}
