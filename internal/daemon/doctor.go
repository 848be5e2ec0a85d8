package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"example.com/archived/config"
	"example.com/archived/internal/store"
)

// Outcome is how one check went.
type Outcome string

// Only Failed makes a diagnosis unsound.
const (
	Passed  Outcome = "ok"
	Warned  Outcome = "warning"
	Failed  Outcome = "failed"
	Skipped Outcome = "skipped"
)

// Finding is one thing that was checked. Unless it passed, Advice says what to do.
type Finding struct {
	Check   string  `json:"check"`
	Outcome Outcome `json:"outcome"`
	Message string  `json:"message"`
	Advice  string  `json:"advice,omitempty"`
}

// Diagnosis is all that [Diagnose] found.
type Diagnosis struct {
	Archive string `json:"archive"`
	// Sound means that no check failed.
	Sound bool `json:"ok"`
	// Serving means that the service made the checks, with its own rights and credentials.
	Serving  bool          `json:"serving"`
	Findings List[Finding] `json:"findings"`
}

// DoctorRequest shapes a diagnosis.
type DoctorRequest struct {
	// Stamp buys one time-stamp from each outside authority.
	Stamp bool
	// Unsynchronised is the kernel's word on its clock, which the service's sandbox may not ask for.
	Unsynchronised bool
}

// A doctor is a session that changes nothing, and whose archive, index or settings may be missing.
type doctor struct {
	*session
	DoctorRequest
	// online allows the network. The session itself is offline, since it would cache what it fetches.
	online bool
	// exists is set if there is an archive that this program knows.
	exists bool
	// tiedTo is the id of the bucket that has the archive's files, if one has.
	tiedTo string

	// check is the one under way.
	check    string
	findings []Finding
}

func (d *doctor) find(outcome Outcome, advice, format string, args ...any) {
	d.findings = append(d.findings, Finding{d.check, outcome, fmt.Sprintf(format, args...), advice})
}

func (d *doctor) pass(format string, args ...any) { d.find(Passed, "", format, args...) }

// passIfQuiet passes the check under way unless it has found something.
func (d *doctor) passIfQuiet(format string, args ...any) {
	if !slices.ContainsFunc(d.findings, func(f Finding) bool { return f.Check == d.check }) {
		d.pass(format, args...)
	}
}

// failed reports an error, if there is one. A credential that only the service is given is no fault.
func (d *doctor) failed(err error, advice string) bool {
	switch {
	case errors.Is(err, config.ErrNoCredentials):
		d.find(Skipped, "start the service, which then makes this check; if it does not start, `journalctl -u archived` says why", "%v", err)
	case err != nil:
		d.find(Failed, advice, "%v", err)
	}
	return err != nil
}

var diagnoseServed = define("doctor", func(s *session, ctx context.Context, r DoctorRequest) (Diagnosis, error) {
	d := &doctor{session: s, DoctorRequest: r, exists: true, tiedTo: s.format.Bucket, check: "archive"}
	d.pass("%s has format %d, and its service is running", s.Dir, s.format.Version)
	return d.examine(ctx, nil)
})

// Diagnose checks whether an archive has what it needs to work. It goes as far as it can with an
// archive that is missing or cannot be opened, and repairs nothing, not even the index.
func Diagnose(ctx context.Context, setup Setup, r DoctorRequest) (_ Diagnosis, err error) {
	if setup.Dir, err = filepath.Abs(setup.Dir); err != nil {
		return Diagnosis{}, err
	}
	a := &archive{Setup: setup, store: store.Unopened(setup.Dir)}
	d := &doctor{session: &session{archive: a}, DoctorRequest: r, check: "archive"}
	switch a.format, err = store.ReadFormat(a.Dir); {
	case errors.Is(err, store.ErrNoArchive):
		if refused := store.CanCreate(a.Dir); !d.failed(refused, "name the right folder with --archive, or restore the archive from a copy") {
			d.failed(err, "`archived init` makes one, and so does the service when it starts; --archive names another folder")
		}
	case errors.Is(err, fs.ErrPermission):
		d.failed(err, "run this as the archive's owner, or with sudo")
		return d.diagnosis(), nil
	case d.failed(err, "use the version of archived that last wrote it; if FORMAT is damaged, put it back from a copy"):
		return d.diagnosis(), nil
	default:
		d.exists, d.tiedTo = true, a.format.Bucket
	}
	if !setup.Now.IsZero() && !a.format.Rehearsal {
		return Diagnosis{}, errNotRehearsal
	}
	if served, _ := serviceAnswers(a.Dir); served && d.exists {
		diagnosis, err := diagnoseServed.Call(ctx, &Conn{dir: a.Dir, overrides: setup.Overrides}, r, Caller{})
		if err == nil || ctx.Err() != nil {
			return diagnosis, err
		}
		d.find(Failed, "mend this before the service is restarted; until then it keeps the settings that it has", "the service is running, but cannot make the checks: %v", err)
	} else if d.exists {
		defer d.peek()()
	}
	settings, mistake := a.readSettings(a.ConfigFile)
	if mistake == nil {
		a.bucketSettings = settings.Storage
		mistake = a.checkStorage(settings)
	}
	if mistake != nil {
		settings, a.bucketSettings, a.format.Bucket = config.Default(), config.Bucket{}, ""
	}
	if d.session, err = a.sessionWith(settings); err != nil {
		return Diagnosis{}, err
	}
	if !setup.Now.IsZero() {
		d.shift, _ = a.shiftTo(setup.Now) // which is of use without an index too
	}
	return d.examine(ctx, mistake)
}

// peek gives the archive its index if that can be read as it is, and returns what lets go of it.
func (d *doctor) peek() (release func()) {
	lock, err := store.Lock(d.Dir)
	if err != nil {
		d.find(Skipped, "run this again when the archive is free, and as its owner", "the index was not read: %v", err)
		return func() {}
	}
	if peeked, err := store.Peek(d.Dir); err == nil {
		d.archive.store = peeked
		d.pass("%s has format %d, and its service is not running", d.Dir, d.format.Version)
	} else {
		d.find(Warned, "it is only a cache: `archived reindex` builds it anew, and so does the next command", "the index cannot be used: %v", err)
	}
	return func() { _, _ = d.archive.store.Close(), lock.Close() }
}

// examine makes the checks that follow the finding of the archive. After a mistake in the settings it
// leaves out those that rest on them.
func (d *doctor) examine(ctx context.Context, mistake error) (Diagnosis, error) {
	d.online, d.offline = !d.offline, true
	d.failed(d.needRecovered(), "run `archived recover` again")
	d.check = "settings"
	d.failed(mistake, "correct it and run this again; the checks of authorities, trust data, the signing key and copies wait for that")
	for _, c := range []struct {
		name          string
		needsSettings bool
		run           func(context.Context)
	}{
		{"settings", true, d.checkSettings},
		{"permissions", false, d.checkPermissions},
		{"folders", false, d.checkFolders},
		{"space", false, d.checkSpace},
		{"clock", false, d.checkClock},
		{"tsa", true, d.checkTSAs},
		{"trust", true, d.checkTrust},
		{"signer", true, d.checkSigner},
		{"storage", true, d.checkStorage},
		{"replicas", true, d.checkReplicas},
		{"workers", true, d.checkWorkers},
		{"alerts", false, d.checkAlerts},
	} {
		if d.check = c.name; mistake == nil || !c.needsSettings {
			c.run(ctx)
		}
	}
	return d.diagnosis(), ctx.Err()
}

func (d *doctor) diagnosis() Diagnosis {
	failed := slices.ContainsFunc(d.findings, func(f Finding) bool { return f.Outcome == Failed })
	return Diagnosis{Archive: d.Dir, Sound: !failed, Serving: d.service.Load() != nil, Findings: d.findings}
}

// checkAlerts passes on what earlier work has left on record. It may have been mended since.
func (d *doctor) checkAlerts(context.Context) {
	_ = d.store.View(func(tx *store.Tx) error { // without an index there is no record
		for _, raised := range alerts.All(tx, "") {
			for _, a := range raised {
				d.find(Warned, "`archived status` shows this until that work next succeeds", "%s [%s]", a.Message, a.Code)
			}
		}
		for range store.Damage.All(tx, "") {
			d.find(Failed, "`archived verify` names them", "stored files were changed or missing when they were last read")
			break
		}
		d.passIfQuiet("earlier work has left none")
		return nil
	})
}
