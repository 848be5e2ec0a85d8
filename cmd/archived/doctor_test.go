package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/store"
)

// doctor requires findings, each given as the start of "outcome check" and, after a colon, a part
// of its text; and that no other check fails.
func (o *office) doctor(flags string, want ...string) daemon.Diagnosis {
	o.t.Helper()
	code := exitOK
	if strings.Contains("\n"+strings.Join(want, "\n"), "\nfailed") {
		code = exitFailed
	}
	d := answers[daemon.Diagnosis](o, code, strings.Fields("doctor "+flags)...)[0]
	var all string
	for _, f := range d.Findings {
		head := fmt.Sprintf("%s %s:", f.Outcome, f.Check)
		all += fmt.Sprintf("%s %s -> %s\n", head, f.Message, f.Advice)
		if (f.Outcome == daemon.Passed) != (f.Advice == "") || f.Outcome == daemon.Failed && !strings.Contains(fmt.Sprint(want), head) {
			o.t.Errorf("unexpected, or without advice: %+v", f)
		}
	}
	for _, w := range want {
		head, text, _ := strings.Cut(w, ":")
		found := false
		for line := range strings.Lines(all) {
			found = found || strings.HasPrefix(line, head+":") && strings.Contains(line, strings.TrimSpace(text))
		}
		if !found || d.Sound != (code == exitOK) {
			o.t.Fatalf("%q is not in:\n%s", w, all)
		}
	}
	return d
}

// newPatient is an archive in good health, with an outside authority and a key of its own.
func newPatient(t *testing.T) *registry {
	o := newRegistry(t, officeKeySettings)
	o.signer = o.issueOfficeKey("Office Key", pkitest.Date(2030, 1, 1))
	o.must(os.Chmod(o.path("office.pem"), 0o600))
	o.run(exitOK, o.now(), "add", "a.txt")
	return o
}

func TestDoctorPassesASoundArchiveAndChangesNothing(t *testing.T) {
	o := newPatient(t)
	o.write("archive/tmp/left-over", "which opening the archive would delete")
	sound := []string{
		"ok archive:", "ok settings:", "ok permissions:", "ok folders: inbox", "ok clock:", "ok tsa: no time-stamp was asked for",
		"ok trust: root.cer", "ok signer: made a test signature", "ok signer: not revoked", "ok alerts:",
	}
	before, bought := o.snapshot("archive"), o.tsa.Issued()
	if o.doctor(o.now(), sound...).Serving {
		t.Error("there is no service")
	}
	o.says(o.run(exitOK, o.now(), "doctor"), "ok       signer ", "\n0 failed, ", "space")
	o.p.Intercept(func(service string, _ http.ResponseWriter, _ *http.Request) bool {
		t.Errorf("--offline asked for %s", service)
		return false
	})
	o.doctor("--offline "+o.now(), "skipped tsa: not asked", "skipped signer: status was not asked")
	o.p.Intercept(nil)
	o.unchanged("archive", before, "doctor")

	o.serve(o.now())
	if !o.doctor("", sound...).Serving || o.tsa.Issued() != bought {
		t.Errorf("the service did not answer, or %d time-stamps were bought", o.tsa.Issued()-bought)
	}
	o.configure("colour = 1")
	o.doctor("", "failed archive: keeps the settings", "failed settings: line 1: colour", "ok permissions:")
}

func TestDoctorFindsEachFault(t *testing.T) {
	with := func(settings string) func(*registry) {
		return func(o *registry) { o.use(officeKeySettings+settings, o.tsa) }
	}
	sh := func(script string) func(*registry) {
		return func(o *registry) { o.exec(0, o.command("sh", "-ec", script)) }
	}
	answering := func(which string, status int) func(*registry) {
		return func(o *registry) {
			o.p.Intercept(func(service string, w http.ResponseWriter, _ *http.Request) bool {
				hit := (service == pkitest.ServiceTSA) == (which == pkitest.ServiceTSA)
				if hit {
					w.WriteHeader(status)
				}
				return hit
			})
		}
	}
	on := func(year int, month time.Month) func(*registry) {
		return func(o *registry) { o.p.Set(pkitest.Date(year, month, 20)) }
	}
	for want, cause := range map[string]func(*registry){
		"failed archive: put that file back":    sh("rm archive/FORMAT"),
		"failed archive: first line":            sh("echo rot > archive/FORMAT"),
		"warning archive: reindex|ok signer:":   sh("echo rot > archive/index.db"),
		"failed settings: unknown key":          with("colour = 1\n"),
		"failed settings: overlaps":             with("[[watch]]\npath = 'objects'\n"),
		"failed settings: fetch.folder":         with("[fetch]\nfolder = 'none'\n"),
		"failed settings: cards.key_file":       with("[cards]\nkey_file = '../a.txt'\n"),
		"failed settings: http.cert_file":       with("[http]\nlisten = '127.0.0.1:8460'\ncert_file = '../a.txt'\nkey_file = '../office.pem'\n"),
		"failed permissions: chmod 700":         sh("mkdir -p archive/keys; chmod 755 archive/keys"),
		"failed permissions: chmod 600":         sh("mkdir -pm 700 archive/keys; touch archive/keys/a.key; chmod 640 archive/keys/a.key"),
		"failed permissions: whom the archive":  sh("chmod 666 archive/archived.toml"),
		"failed permissions: anybody can":       sh("chmod 777 archive/objects"),
		"warning permissions: office.pem":       sh("chmod 644 office.pem"),
		"failed folders: make or mount it":      with("[[watch]]\npath = '../share'\n"),
		"failed folders: is a file":             with("[[watch]]\npath = '../a.txt'\n"),
		"failed space: too full":                func(o *registry) { o.configure("[intake]\nreserve_mib = 1000000000\n") },
		"failed tsa: password":                  answering(pkitest.ServiceTSA, http.StatusUnauthorized),
		"failed tsa: 502":                       answering(pkitest.ServiceTSA, http.StatusBadGateway),
		"warning tsa: --stamp":                  answering(pkitest.ServiceTSA, http.StatusNotFound),
		"failed tsa: refused|warning signer:":   func(o *registry) { o.p.Stop() },
		"warning tsa: not qualified":            func(o *registry) { o.use(officeKeySettings) },
		"failed trust: root.cer|skipped signer": sh("echo rot > root.cer"),
		"failed trust: trust refresh":           with("[[trusted_list]]\nfile = '../list.xml'\nsigners = ['../root.cer']\n"),
		"failed trust: is not held":             func(o *registry) { o.configure("[seal]\npolicy = '1.2.3'\n") },
		"ok trust: ends on 2031-01-01": func(o *registry) {
			p := officePolicy(o.office, func(*sigpolicy.Policy) {})
			o.configure(fmt.Sprintf("[seal]\npolicy = %q\n[trust]\npolicies = ['../policy.der']\n", p.OID))
		},
		"warning trust: add its successor": func(o *registry) {
			o.write("old.cer", string(o.p.NewRoot("Old", pkitest.Until(pkitest.Date(2027, 3, 1))).Certificate().Raw))
			o.configure("[trust]\nanchors = ['../old.cer']\n")
		},
		"failed signer: not trusted|warning trust: no anchor": func(o *registry) { o.configure(officeKeySettings) },
		"failed signer: no such file":                         sh("rm office.pem"),
		"skipped signer: start the service":                   with("password_file = 'credential:key'\n"),
		"warning signer: replaced by 2030-01-01":              on(2029, time.August),
		"failed signer: ends on 2030-01-01":                   on(2029, time.December),
		"warning signer: cannot be had":                       answering("the others", http.StatusBadGateway),
		"failed signer: is revoked": func(o *registry) {
			o.p.Root.Revoke(o.signer.Certificate(), o.p.Now(), pki.ReasonSuperseded)
			o.p.Advance(2 * oneDay)
		},
		"warning alerts: sealing-failed|warning tsa: last request": func(o *registry) {
			answering(pkitest.ServiceTSA, http.StatusBadGateway)(o)
			o.run(exitFailed, o.now(), "add", "b.txt")
			o.p.Intercept(nil)
		},
		"failed alerts: changed or missing": func(o *registry) {
			o.flip("archive/" + o.list()[0].Path)
			o.verify(exitFailed, o.now())
		},
	} {
		t.Run(want, func(t *testing.T) {
			o := newPatient(t)
			o.env = append(o.env, "CREDENTIALS_DIRECTORY=")
			cause(o)
			before, flags := o.snapshot("archive"), o.now()
			if strings.HasPrefix(want, "failed archive") {
				flags = "--offline" // without FORMAT it is no rehearsal, and today its key may be unfit
				o.configure("")
				before = o.snapshot("archive")
			}
			o.doctor(flags, strings.Split(want, "|")...)
			o.unchanged("archive", before, "doctor")
		})
	}
}

func TestDoctorOnTheSimplestArchive(t *testing.T) {
	o := newOffice(t)
	if o.doctor("", "failed archive: archived init", "ok settings: defaults", "ok permissions:"); o.exists("archive") {
		t.Fatal("an archive was made")
	}
	o.run(exitOK, "init")
	if o.doctor("", "ok signer: will make its keys", "warning tsa: not qualified", "ok trust: own roots"); o.exists("archive/keys") {
		t.Fatal("keys were made")
	}
	o.write("a.txt", "one")
	o.run(exitOK, "add", "a.txt")
	o.doctor("", "ok signer: made a test signature")

	room, err := store.RoomOf(o.dir, store.Totals{}, 0)
	o.must(err)
	if margin := min(5<<30, room.Total/20); room.Free > 2*margin {
		o.doctor("", "ok space: kept for renewal")
		o.configure(fmt.Sprintf("[intake]\nreserve_mib = %d\n", (room.Free-margin/2)>>20))
		o.doctor("", "warning space: has only")
		o.configure("")
	}

	o.setClock(-48 * time.Hour)
	before := o.snapshot("archive")
	o.doctor("", "failed clock: archived clock confirm")
	o.unchanged("archive", before, "doctor")
	o.setClock(0)

	keys, _ := filepath.Glob(o.path("archive/keys/signer-*.key"))
	o.must(os.WriteFile(keys[0], []byte("rot"), 0o600))
	o.doctor("", "failed signer: is damaged")
	o.must(os.RemoveAll(o.path("archive/keys")))
	o.doctor("", "warning signer: no keys and no roots")
}

func TestDoctorBuysOneTimeStampFromEachOnRequest(t *testing.T) {
	o := newPatient(t)
	ending := o.p.Root.NewTSA("Ending", pkitest.Until(pkitest.Date(2027, 3, 1)))
	stranger := o.p.NewRoot("Unknown Root").NewTSA("Stranger")
	o.use(officeKeySettings, o.tsa, ending, stranger)
	bought := o.tsa.Issued()
	o.doctor("--stamp "+o.now(), "ok tsa: TSA leads to a trusted root", "warning tsa: Ending ends on 2027-03-01", "failed tsa: Stranger is not trusted")
	if got := [3]int{o.tsa.Issued() - bought, ending.Issued(), stranger.Issued()}; got != [3]int{1, 1, 1} {
		t.Errorf("time-stamps bought: %v", got)
	}
	o.use("budget = 1\nwindow = '24h'\n", ending)
	o.doctor("--stamp "+o.now(), "ok tsa: gave a time-stamp")
	o.doctor("--stamp "+o.now(), "failed tsa: budget is spent")
	o.doctor(o.now(), "warning tsa: budget of 1")
	o.run(exitUsage, "doctor", "--stamp", "--offline")
}

func TestDoctorComparesClocksWithTheAuthority(t *testing.T) {
	o := outside{newOffice(t), pkitest.New(t, time.Now())}
	o.run(exitOK, "init")
	o.write("root.cer", string(o.p.Root.Certificate().Raw))
	o.use("", o.p.Root.NewTSA("TSA"))
	if said := o.run(exitOK, "doctor", "--stamp") + o.run(exitOK, "doctor"); strings.Contains(said, "from this machine's clock") {
		t.Error(said)
	}
	o.setClock(time.Hour)
	o.doctor("", "warning tsa: from this machine's clock")
	o.doctor("--stamp", "failed tsa: from this machine's clock")
}

// Root may do anything, so as root this also shows that the checks are made as the owner.
func TestDoctorFindsWhatTheOwnerCannotUse(t *testing.T) {
	o := newOffice(t)
	o.write("a.txt", "one")
	o.write("share/b.txt", "two")
	o.run(exitOK, "add", "a.txt")
	o.configure("[[watch]]\npath = '../share'\nmove = true\n")
	if os.Geteuid() == 0 {
		o.exec(0, o.command("sh", "-ec", "chmod 755 . ..; chown -R 65534:65534 archive share"))
	}
	o.doctor("", "ok permissions:", "ok folders: share can be read and emptied")
	year, _ := filepath.Glob(o.path("archive/chains/*"))
	for path, want := range map[string]string{
		year[0]: "failed permissions: chown -R", o.path("archive/inbox"): "failed folders: inbox", o.path("share"): "failed folders: share",
	} {
		o.must(os.Chmod(path, 0o500))
		o.doctor("", want)
		o.must(os.Chmod(path, 0o700))
	}
}
