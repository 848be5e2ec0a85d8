package daemon

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"example.com/archived/internal/clock"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/store"
)

// This file has the doctor's checks of the clock and of the time-stamp authorities.

const setClockRight = "set this machine's clock right, and keep it so: timedatectl set-ntp true"

func (d *doctor) checkClock(context.Context) {
	if d.rehearsed() {
		d.pass("it is set to %s for the rehearsal", d.now().Format(time.RFC3339))
		return
	}
	newest, _ := d.newestStamp() // without an index there is none to compare with
	if jump := d.loadClock().Observe(clock.Reading{}, d.readClock(), newest).Jump; jump != nil {
		d.find(Failed, setClockRight+"; if it is right, run `archived clock confirm`", "%s, so nothing is sealed or renewed", jump)
	}
	if d.Unsynchronised {
		d.find(Warned, setClockRight, "no time service keeps the clock right; it says %s", d.now().Format(time.RFC3339))
	}
	d.passIfQuiet("it says %s, and nothing in the archive speaks against that", d.now().Format(time.RFC3339))
}

// compareClock reports a clock that is too far from the time that a server has just given.
func (d *doctor) compareClock(outcome Outcome, who string, theirs time.Time) {
	if off := d.Clock().Sub(theirs); !theirs.IsZero() && !d.rehearsed() && off.Abs() > clock.Tolerance {
		d.find(outcome, setClockRight+"; if it is right, tell the authority", "%s says %s, which is %s from this machine's clock",
			who, theirs.UTC().Format(time.RFC3339), off.Abs().Round(time.Second))
	}
}

func (d *doctor) checkTSAs(ctx context.Context) {
	if !d.outsideTSA() {
		d.find(Warned, "for evidence that holds against a third party, name a qualified authority under [[tsa]]",
			"time-stamps come from the built-in authority, which is self-issued and not qualified")
		return
	}
	tsas, err := d.authorities()
	if d.failed(err, mendFile) {
		return
	}
	for i, health := range tsas.Health() {
		switch {
		case !d.online:
			d.find(Skipped, "run this without --offline", "%s was not asked", health.URL)
		case d.Stamp:
			d.buyStamp(ctx, tsas, i, health.URL)
		default:
			d.knock(ctx, tsas, i, health)
		}
	}
}

// authorities returns those of the archive if requests are to count against their budgets, and
// otherwise ones that write nothing down.
func (d *doctor) authorities() (*remote.TSAs, error) {
	settings := make([]remote.TSA, len(d.settings.TSA))
	for i, tsa := range d.settings.TSA {
		var err error
		if settings[i], err = resolveTSA(tsa); err != nil {
			return nil, fmt.Errorf("the settings of %s: %w", tsa.URL, err)
		}
		if pair := settings[i].ClientCert; pair != nil {
			d.checkEnd("the client certificate for "+tsa.URL, pair.Leaf.NotAfter, tlsNotice, "get a new one from the authority")
		}
	}
	if d.Stamp && d.online && d.exists {
		return d.outsideTSAs()
	}
	tsas, err := remote.NewTSAs(settings, d.now)
	if err == nil && d.exists {
		err = tsas.Remember(d.path(store.CacheDir, tsaStateFile))
	}
	return tsas, err
}

const (
	mendTSA = "check its url, credentials and proxy under [[tsa]], and the firewall; files stay stored and unsealed while no authority answers"
	tryTSA  = "`archived doctor --stamp` tells for certain, and costs one time-stamp"
)

func (d *doctor) knock(ctx context.Context, tsas *remote.TSAs, i int, health remote.Health) {
	answer, err := tsas.Knock(ctx, i)
	switch {
	case d.failed(under(health.URL, err), mendTSA):
	case health.Budget > 0 && health.Used >= health.Budget:
		d.find(Warned, "wait, or raise its budget", "%s answers, but its budget of %d requests is spent", health.URL, health.Budget)
	case health.LastError != "":
		d.find(Warned, tryTSA, "%s answers, but the last request for a time-stamp failed: %s", health.URL, health.LastError)
	case answer.Doubt != nil:
		d.find(Warned, tryTSA, "%s answers a request for no time-stamp with %v, as some sound servers do", health.URL, answer.Doubt)
	default:
		d.pass("%s answers; no time-stamp was asked for (--stamp buys one, and checks its certificate)", health.URL)
	}
	d.compareClock(Warned, "the web server of "+health.URL, answer.Date)
}

func (d *doctor) buyStamp(ctx context.Context, tsas *remote.TSAs, i int, url string) {
	lists := d.lists()
	h := lists.StampHash(lists.Hash())
	tsas.Wake()
	token, err := tsas.StampAt(ctx, i, h, h.Sum([]byte(rand.Text())))
	if d.failed(under(url, err), mendTSA) {
		return
	}
	d.pass("%s gave a time-stamp, signed by %s", url, token.Signer.Name())
	d.compareClock(Failed, url, token.Time)
	d.checkCertificate(ctx, token.Signer, pki.Data{Certificates: token.Data.Certificates})
	d.checkEnd("the certificate of "+token.Signer.Name(), token.Signer.NotAfter, d.settings.Renew.Lead.Std(),
		"ask the authority when it changes its key, or name another: links that it stamps now are due at once")
}
