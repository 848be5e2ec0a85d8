package daemon

import (
	"context"
	"path/filepath"

	"example.com/archived/config"
	"example.com/archived/internal/ingest"
	"example.com/archived/internal/store"
)

func (v *service) newWatcher(settings *config.Config, watch config.Watch) *ingest.Watcher {
	rules := settings.Intake
	return &ingest.Watcher{
		Folder: ingest.Folder{
			Path: watch.Path, Move: watch.Move, Notify: rules.Notify,
			Settle: rules.Settle.Std(), Linger: rules.Linger.Std(), Hold: rules.Hold.Std(), Scan: rules.Scan.Std(),
		},
		Archive: v.store, Now: v.now, Log: v.Log,
		Store: func(ctx context.Context, open ingest.Opener, arrivals []ingest.Arrival) ([]ingest.Outcome, error) {
			s, err := v.job(settings)
			if err != nil {
				return nil, err
			}
			return s.intake(ctx, open, arrivals)
		},
	}
}

func (v *service) folders() []ingest.State {
	v.mu.Lock()
	defer v.mu.Unlock()
	states := make([]ingest.State, len(v.watchers))
	for i, w := range v.watchers {
		states[i] = w.State()
	}
	return states
}

// loggedByName is the largest batch whose files are logged one by one at the usual level.
const loggedByName = 20

// arrived logs a batch and wakes the sealer.
func (v *service) arrived(outcomes []ingest.Outcome) {
	logFile, stored, known := v.Log.Info, 0, 0
	if len(outcomes) > loggedByName {
		logFile = v.Log.Debug
	}
	for _, outcome := range outcomes {
		switch o := outcome.Object; {
		case o == nil:
		case outcome.Known:
			known++
			logFile("already stored", "id", o.ID.String(), "name", o.Name.String())
		default:
			stored++
			logFile("stored", "id", o.ID.String(), "name", o.Name.String(), "bytes", o.Size)
		}
	}
	if len(outcomes) > loggedByName {
		v.Log.Info("stored a batch", "new", stored, "already_stored", known)
	}
	wake(v.toSeal)
	wake(v.toKeep)
}

// watchesApart refuses watched folders that overlap each other or the archive.
func (a *archive) watchesApart(settings *config.Config) error {
	taken := []string{resolve(a.Dir), resolve(a.path(store.InboxDir))}
	for _, watch := range settings.Watch {
		path := resolve(watch.Path)
		for _, other := range taken {
			if within(path, other) || within(other, path) {
				return usage("watch.path: %s overlaps %s; a watched folder must lie apart from the archive and from other watched folders", watch.Path, other)
			}
		}
		taken = append(taken, path)
	}
	return nil
}

// resolve follows the links in a path, if it is there to be followed.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	return path
}

func within(path, dir string) bool {
	rel, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(rel)
}
