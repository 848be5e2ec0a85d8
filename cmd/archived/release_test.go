package main

import (
	"archive/tar"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/store"
)

// Each folder under testdata/releases was written by a released version and is never changed. It has
// an office with an archive, what that version answered about it, and the names of its interface.
const (
	releases      = "testdata/releases"
	officeFile    = "office.tar.gz"
	answersFile   = "answers.json"
	interfaceFile = "interface.txt"
	// releaseDay is after all that happened in the office, and before anything there is due.
	releaseDay = "2033-01-01"
	releaseNow = "--now=" + releaseDay
)

// An answer is the exit code and the JSON of a command that ran with [office.ask].
type answer struct {
	Command string `json:"command"`
	Exit    int    `json:"exit"`
	Output  []any  `json:"output"`
}

func (o *office) ask(command string) answer {
	o.t.Helper()
	cmd := o.command("archived", append([]string{"--json", "--offline", releaseNow}, strings.Fields(command)...)...)
	stdout, _ := cmd.Output() // the exit code is part of the answer
	a := answer{Command: command, Exit: cmd.ProcessState.ExitCode(), Output: []any{}}
	for line := range strings.Lines(strings.ReplaceAll(string(stdout), o.dir, "OFFICE")) {
		var value any
		o.must(json.Unmarshal([]byte(line), &value))
		a.Output = append(a.Output, value)
	}
	return a
}

func eachRelease(t *testing.T, test func(t *testing.T, dir string)) {
	current := filepath.Join(releases, fmt.Sprint("format-", store.FormatVersion))
	dirs, err := filepath.Glob(releases + "/*")
	if err != nil || !slices.Contains(dirs, current) {
		t.Fatalf("%s is missing; TestWriteRelease makes it (%v)", current, err)
	}
	for _, dir := range dirs {
		t.Run(filepath.Base(dir), func(t *testing.T) { test(t, dir) })
	}
}

func unpackOffice(t *testing.T, dir string) *office {
	o := newOffice(t)
	f, err := os.Open(filepath.Join(dir, officeFile))
	o.must(err)
	defer f.Close()
	for r := tar.NewReader(succeed(gzip.NewReader(f))); ; {
		header, err := r.Next()
		if errors.Is(err, io.EOF) {
			return o
		}
		o.must(err)
		if info := header.FileInfo(); info.IsDir() {
			o.must(os.Mkdir(o.path(header.Name), info.Mode().Perm()))
		} else {
			o.must(os.WriteFile(o.path(header.Name), succeed(io.ReadAll(r)), info.Mode().Perm()))
		}
	}
}

func TestReleasedAnswersStillHold(t *testing.T) {
	eachRelease(t, func(t *testing.T, dir string) {
		o := unpackOffice(t, dir)
		var recorded []answer
		o.must(json.Unmarshal(succeed(os.ReadFile(filepath.Join(dir, answersFile))), &recorded))
		for _, want := range recorded {
			got := o.ask(want.Command)
			if lost := lostFrom(want.Output, got.Output, ""); lost != "" || got.Exit != want.Exit {
				t.Errorf("archived %s: exit code %d, was %d; %s", want.Command, got.Exit, want.Exit, lost)
			}
		}
		if len(recorded) == 0 {
			t.Error("no answers are recorded")
		}
	})
}

func TestReleasedArchivesOpenWholeAndLiveOn(t *testing.T) {
	for way, open := range map[string]func(*office){
		"as it is":          func(*office) {},
		"without its index": func(o *office) { o.must(os.Remove(o.path("archive/index.db"))) },
		"from its replica": func(o *office) {
			o.must(os.RemoveAll(o.path("archive")))
			o.run(exitOK, "--offline", releaseNow, "recover", "--from", "copy")
		},
	} {
		t.Run(way, func(t *testing.T) {
			eachRelease(t, func(t *testing.T, dir string) {
				o := unpackOffice(t, dir)
				open(o)
				audit := o.verify(exitOK, "--offline", releaseNow)
				var names []string
				for _, d := range o.list() {
					if names = append(names, d.Name); o.read("archive/"+d.Path) != o.read("kept/"+d.Name) || !d.Sealed {
						t.Errorf("%s is changed or not sealed", d.Name)
					}
				}
				if slices.Sort(names); !slices.Equal(names, slices.Sorted(slices.Values(o.files("kept")))) || len(audit.Disposed) != 1 {
					t.Errorf("%q, with %d disposals", names, len(audit.Disposed))
				}
				o.write("new.txt", "from a later version")
				o.run(exitOK, "--offline", "--now=2033-02-01", "add", "new.txt")
				o.run(exitOK, "renew", "--offline", "--now=2033-03-01", "--force")
				if later := o.verify(exitOK, "--offline", "--now=2033-04-01"); later.Chains != 1 || later.Documents != len(names)+1 {
					t.Errorf("%+v", later)
				}
			})
		})
	}
}

func TestReleasedNamesAreStillThere(t *testing.T) {
	eachRelease(t, func(t *testing.T, dir string) {
		now := interfaceNames(t)
		for name := range strings.Lines(string(succeed(os.ReadFile(filepath.Join(dir, interfaceFile))))) {
			if name = strings.TrimSpace(name); !slices.Contains(now, name) {
				t.Errorf("gone: %s", name)
			}
		}
	})
}

// freeValues are the fields that must keep only their type: prose, and what differs from run to run.
var freeValues = []string{"message", "detail", "obstacles", "authority", "version", "go", "commit", "platform"}

// lostFrom says what of a recorded JSON value a later one lacks. Objects may gain fields, and lists elements.
func lostFrom(was, now any, path string) string {
	if fmt.Sprintf("%T", was) != fmt.Sprintf("%T", now) {
		return fmt.Sprintf("%s is %v, was %v", path, now, was)
	}
	switch was := was.(type) {
	case map[string]any:
		for key, value := range was {
			later, there := now.(map[string]any)[key]
			if !there {
				return path + "." + key + " is gone"
			}
			if lost := lostFrom(value, later, path+"."+key); lost != "" {
				return lost
			}
		}
	case []any:
		rest := now.([]any)
		for i, value := range was {
			at := fmt.Sprintf("%s[%d]", path, i)
			found := slices.IndexFunc(rest, func(later any) bool { return lostFrom(value, later, at) == "" })
			if len(rest) == 0 {
				return at + " is gone"
			} else if found < 0 {
				return lostFrom(value, rest[0], at)
			}
			rest = rest[found+1:]
		}
	default:
		// The clock runs on from releaseNow while a command works.
		ticking := strings.HasPrefix(fmt.Sprint(was), releaseDay+"T")
		if was != now && !ticking && !slices.Contains(freeValues, strings.TrimRight(path[strings.LastIndex(path, ".")+1:], "[0123456789]")) {
			return fmt.Sprintf("%s is %v, was %v", path, now, was)
		}
	}
	return ""
}

func TestAnswersMayOnlyGrow(t *testing.T) {
	const was = `{"n": 1, "list": [{"code": "a", "message": "old"}, {"code": "b"}], "none": null}`
	for now, want := range map[string]string{
		`{"n": 1, "new": 2, "list": [{"code": "c"}, {"code": "a", "message": "new"}, {"code": "b"}], "none": null}`: "",
		`{"n": 2, "list": [{"code": "a", "message": "old"}, {"code": "b"}], "none": null}`:                          ".n is 2, was 1",
		`{"n": 1, "list": [{"code": "a", "message": 7}], "none": null}`:                                             ".list[0].message is 7, was old",
		`{"n": 1, "list": [{"code": "b"}, {"code": "a", "message": "old"}], "none": null}`:                          ".list[1] is gone",
		`{"n": 1, "list": [{"code": "a", "message": "old"}, {"code": "b"}]}`:                                        ".none is gone",
	} {
		var values [2]any
		if err := json.Unmarshal([]byte("["+was+","+now+"]"), &values); err != nil {
			t.Fatal(err)
		}
		if got := lostFrom(values[0], values[1], ""); got != want {
			t.Errorf("%s: %q, want %q", now, got, want)
		}
	}
}
