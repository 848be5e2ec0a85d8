package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/clock"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// A site is a folder with an archive, and what its users have been promised. Its methods return
// errors, since the tests of the power-cut model want to see them fail.
type site struct {
	ctx   context.Context
	dir   string
	clock func() time.Time
	conn  *Conn

	// offered has the content of every file that the archive may hold, by name.
	offered map[string]string
	// kept must be in the archive; dropped must be there or in the inbox; disposed must be gone.
	kept, dropped, disposed map[string]bool
	// doomed may be gone, if that is on record.
	doomed map[string]store.ID
	// rotten has the bytes of the stored files that wait for a repair.
	rotten map[string]string
	// links is the least number of links.
	links int
}

func newSite(t *testing.T, clock func() time.Time) *site {
	return &site{
		ctx: t.Context(), dir: t.TempDir(), clock: clock, offered: map[string]string{},
		kept: map[string]bool{}, dropped: map[string]bool{}, disposed: map[string]bool{}, doomed: map[string]store.ID{},
	}
}

// at returns the same promises, to be kept by another folder.
func (s *site) at(dir string) *site {
	other := *s
	other.dir, other.conn = dir, nil
	other.kept, other.disposed, other.doomed = maps.Clone(s.kept), maps.Clone(s.disposed), maps.Clone(s.doomed)
	return &other
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) write(name, content string) error {
	if err := os.MkdirAll(filepath.Dir(s.path(name)), 0o750); err != nil {
		return err
	}
	return os.WriteFile(s.path(name), []byte(content), 0o600)
}

// offer writes files into a folder. One that has no content yet gets its name as that.
func (s *site) offer(folder string, names ...string) (err error) {
	for _, name := range names {
		if s.offered[name] == "" {
			s.offered[name] = "the text of " + name
		}
		s.dropped[name] = folder == inboxOfSite
		err = errors.Join(err, s.write(folder+"/"+name, s.offered[name]))
	}
	return err
}

const inboxOfSite = "archive/inbox"

func (s *site) setup() Setup {
	return Setup{Dir: s.path("archive"), Create: true, Clock: s.clock, Log: slog.New(slog.DiscardHandler)}
}

// open opens the archive, unless it is open.
func (s *site) open() (err error) {
	if s.conn == nil {
		s.conn, err = Connect(s.ctx, s.setup())
	}
	return err
}

func (s *site) close() {
	if s.conn != nil {
		_ = s.conn.Close()
	}
	s.conn = nil
}

func callAt[Request, Result any](s *site, op Op[Request, Result], request Request) (result Result, err error) {
	if err := s.open(); err != nil {
		return result, err
	}
	return op.Call(s.ctx, s.conn, request, Caller{Warn: func(string) {}})
}

// add does what the command does.
func (s *site) add(folder string) error {
	if err := s.open(); err != nil {
		return err
	}
	var refused error
	err := Add(s.ctx, s.conn, []string{s.path(folder)}, nil, func(added []Added) {
		for _, a := range added {
			if a.ID != 0 {
				s.kept[string(a.Name)] = true
			} else {
				refused = errors.New(a.Error)
			}
		}
	})
	if err = errors.Join(err, refused); err != nil {
		return err
	}
	sealed, err := callAt(s, Seal, false)
	if s.links += sealed.Links; sealed.Failure != "" {
		return errors.New(sealed.Failure)
	}
	if err == nil {
		_, err = callAt(s, Examine, false)
	}
	return err
}

func (s *site) renew() error {
	r, err := callAt(s, Renew, RenewRequest{})
	s.links += r.Links
	for _, a := range r.Alerts {
		err = errors.Join(err, errors.New(a.Message))
	}
	return err
}

// watch runs the service's watcher until the inbox is empty or it says that it is stuck.
func (s *site) watch() error {
	if err := s.open(); err != nil {
		return err
	}
	settings := config.Default()
	settings.Intake.Settle, settings.Intake.Notify = config.Duration(time.Millisecond), false
	w := (&service{archive: s.conn.archive}).newWatcher(settings, config.Watch{Path: s.path(inboxOfSite), Move: true})
	ctx, cancel := context.WithTimeout(s.ctx, 2*time.Minute)
	stopped := make(chan struct{})
	go func() { w.Run(ctx); close(stopped) }()
	defer func() { cancel(); <-stopped }()
	for len(s.contents(inboxOfSite)) > 0 {
		state := w.State()
		if stuck := fmt.Sprint(state.Blocked, state.Waiting); state.Blocked != "" || strings.Contains(stuck, "cannot be deleted") {
			return errors.New(stuck)
		}
		if err := clock.Sleep(ctx, time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}

// contents returns the files below a folder, by their paths from the site's top.
func (s *site) contents(folder string) map[string]string {
	all := map[string]string{}
	_ = fs.WalkDir(os.DirFS(s.dir), folder, func(name string, e fs.DirEntry, _ error) error {
		if e != nil && e.Type().IsRegular() {
			data, _ := os.ReadFile(s.path(name))
			all[name] = string(data)
		}
		return nil
	})
	return all
}

// check holds the archive to its promises, with the index that it has or from the files alone. Both
// must list the same documents.
func (s *site) check(withIndex bool) ([]Document, error) {
	defer s.close()
	if s.rotten != nil {
		return nil, s.checkRotten()
	}
	var lists [2][]Document
	for i := range lists {
		page, err := callAt(s, ListDocuments, ListRequest{})
		if lists[i] = page.Documents; err == nil && withIndex == (i == 0) {
			err = s.audit()
		}
		if err == nil && i == 0 {
			s.close()
			err = os.Remove(s.path("archive/index.db"))
		}
		if err != nil {
			return nil, err
		}
	}
	if problems := s.conn.archive.rebuilt.Problems; len(problems) > 0 || !reflect.DeepEqual(lists[0], lists[1]) {
		return nil, fmt.Errorf("the files say %+v and %q, but the index said %+v", lists[1], problems, lists[0])
	}
	if withIndex {
		return lists[0], nil
	}
	return lists[0], s.checkLinks()
}

func (s *site) audit() error {
	audit, err := callAt(s, Verify, nil)
	if err != nil {
		return err
	}
	excused := func(r verdict.Reason) bool {
		return slices.Contains([]string{"unsealed", "self-issued", codeDisposalPending}, r.Code)
	}
	if len(audit.Damaged) > 0 || audit.Links < s.links || audit.Status == verdict.Invalid ||
		audit.Status != verdict.Valid && slices.ContainsFunc(audit.Reasons, func(r verdict.Reason) bool { return !excused(r) }) {
		return fmt.Errorf("the audit, which needs %d links: %+v", s.links, audit)
	}
	page, err := callAt(s, ListDocuments, ListRequest{})
	if err != nil {
		return err
	}
	stored, listed := s.contents("archive/objects"), map[string]bool{}
	for path, content := range s.contents("archive/tmp") { // on a read-only disk, a commit cannot be finished
		if _, place, ok := strings.Cut(path, ".committed/"); ok {
			stored["archive/"+place] = content
		}
	}
	for _, d := range page.Documents {
		if content, ok := s.offered[d.Name]; !ok || listed[d.Name] || s.disposed[d.Name] || stored["archive/"+d.Path] != content {
			return fmt.Errorf("%s is doubled, changed or should not be there", d.Name)
		}
		listed[d.Name] = true
	}
	waiting := slices.Collect(maps.Values(s.contents(inboxOfSite)))
	for name, content := range s.offered {
		id, doomed := s.doomed[name]
		onRecord := doomed && slices.ContainsFunc(audit.Disposed, func(d Disposal) bool { return d.ID == id.String() })
		switch {
		case s.kept[name] && !listed[name] && !onRecord:
			return fmt.Errorf("%s was acknowledged, and is lost", name)
		case s.dropped[name] && !listed[name] && !slices.Contains(waiting, content):
			return fmt.Errorf("%s has left the inbox, and is lost", name)
		case s.disposed[name]:
			for path, data := range s.contents(".") {
				if strings.HasPrefix(path, "old/") || strings.HasPrefix(path, "new/") {
					continue
				}
				if strings.Contains(data, content) || strings.Contains(data, secretName) {
					return fmt.Errorf("%s was disposed of, and is still in %s", name, path)
				}
			}
		}
	}
	return nil
}

// checkLinks reads the links themselves: none is renewed by two, and no file is first sealed by two.
func (s *site) checkLinks() error {
	claimed := map[string]string{}
	for path, der := range s.contents("archive/chains") {
		if _, completed, _ := store.LinkNumber(strings.TrimPrefix(path, "archive/")); completed {
			continue
		}
		link, err := integrity.ParseLink([]byte(der), ltv.Options{At: s.clock()})
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		renews := link.Entries[len(link.Entries)-1].Role() == integrity.RolePrevious
		for _, e := range link.Entries {
			if renews && e.Role() != integrity.RolePrevious {
				continue
			}
			if other := claimed[e.File]; other != "" {
				return fmt.Errorf("a fork: both %s and %s take up %s", other, path, e.File)
			}
			claimed[e.File] = path
		}
	}
	return nil
}

// checkRotten requires that a repair loses none of the damaged bytes either.
func (s *site) checkRotten() error {
	all := slices.Collect(maps.Values(s.contents("archive")))
	for path, data := range s.rotten {
		if !slices.Contains(all, data) {
			return fmt.Errorf("the damaged bytes of %s are lost", path)
		}
	}
	return nil
}

// movedFrom keeps a copy of a site from being taken for a rival of the original for its replica.
func (s *site) movedFrom(dir string) (err error) {
	for _, name := range []string{"replica/REPLICA", "archive/cache/replicas.json"} {
		if data, ok := s.contents(name)[name]; ok {
			err = errors.Join(err, os.Remove(s.path(name)), s.write(name, strings.ReplaceAll(data, dir, s.dir)))
		}
	}
	return err
}
