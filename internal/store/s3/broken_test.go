package s3

import (
	"errors"
	"strconv"
	"testing"

	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3/s3test"
)

func TestFailureIsTheFilesOnlyIfOthersCanBeRead(t *testing.T) {
	for name, c := range map[string]struct {
		failing string
		before  int
		want    error
	}{
		"one file":     {"/objects/a", 0, errBroken},
		"all its kind": {"/objects/", 0, store.ErrUnavailable},
		"one too many": {"/objects/a", maxBroken, store.ErrUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, 0)
			b := s.open(t.TempDir())
			s.must(commit(b, files{"objects/a": "one", "objects/b": "two", "journal/1": "three"}))
			for i := range c.before {
				b.broken.admit(stored{Path: strconv.Itoa(i)})
			}
			s.proxy.Set(s3test.Always(s3test.Fail, "versionId=", c.failing))
			if _, err := b.Open("objects/a"); !errors.Is(err, c.want) {
				t.Errorf("got %v, want %v", err, c.want)
			}
			s.proxy.Set(nil)
			s.reads(b, files{"objects/a": "one"})
		})
	}
}
