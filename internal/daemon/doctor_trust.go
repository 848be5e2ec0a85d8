package daemon

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/hsm"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/pki/verdict"
)

// This file has the doctor's checks of trust data and of the signing key.

func (d *doctor) checkTrust(context.Context) {
	d.checkAnchors()
	d.checkLists()
	d.checkPolicies()
	if c := d.settings; len(c.Trust.Anchors)+len(c.TrustedLists) == 0 && (d.outsideTSA() || c.Signer.Place() != "") {
		d.find(Warned, "add the root certificates of the time-stamp authority and of the office's key to trust.anchors, or name a [[trusted_list]]",
			"links rest on outside certificates, but the settings name no anchor and no trusted list")
	}
	d.passIfQuiet("only the archive's own roots are trusted, so the signatures in documents will be indeterminate")
}

func (d *doctor) checkAnchors() {
	for _, file := range d.settings.Trust.Anchors {
		anchors, err := readCertificates("trust.anchors", []string{file})
		if d.failed(err, mendFile) || len(anchors) == 0 {
			continue
		}
		// An anchor that has ended is still needed for what was signed under it.
		last := slices.MaxFunc(anchors, func(a, b *pki.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }).NotAfter
		if d.now().Add(d.settings.Renew.Lead.Std()).After(last) {
			d.find(Warned, "keep the file for older signatures, and add its successor", "no anchor in %s lasts beyond %s", file, last.Format(time.DateOnly))
		} else {
			d.pass("the anchors in %s last until %s", file, last.Format(time.DateOnly))
		}
	}
}

func (d *doctor) checkLists() {
	_, err := d.signedSources()
	d.failed(err, mendFile)
	state, err := d.trustState()
	if d.failed(err, "put the folder trust/ back from a copy") {
		return
	}
	for _, a := range state.Alerts {
		outcome := Warned // the last good list stays in use
		if a.Code == "trusted-list-missing" || a.Code == "trust-file-damaged" {
			outcome = Failed
		}
		d.find(outcome, "`archived trust refresh` fetches the lists, and says what stands in its way", "%s", a.Message)
	}
	if len(state.Lists) > 0 && len(state.Alerts) == 0 {
		oldest := slices.MinFunc(state.Lists, func(a, b ListState) int { return a.Checked.Compare(b.Checked) })
		d.pass("every list (%d) was found current on %s or later", len(state.Lists), oldest.Checked.Format(time.DateOnly))
	}
}

func (d *doctor) checkPolicies() {
	o, err := d.withHoldings(ltv.Options{})
	if d.failed(err, mendFile) {
		return
	}
	switch p, fault := d.linkPolicy(o.Policies); {
	case fault != nil:
		d.find(Failed, "`archived policy list` shows the policies that seal.policy can name", "%s", fault.Message)
	case p != nil && p.End().IsZero():
		d.pass("links name the policy %s, which has no end", p.OID)
	case p != nil:
		d.pass("links name the policy %s, which ends on %s", p.OID, p.End().Format(time.DateOnly))
	case len(o.Policies) > 0:
		ended := 0
		for _, held := range o.Policies {
			if held.Ended(d.now()) {
				ended++
			}
		}
		d.pass("signature policies held: %d, of which ended: %d", len(o.Policies), ended)
	}
}

// statusPatience bounds the wait for one certificate's issuers and status.
const statusPatience = 30 * time.Second

// checkCertificate reports what would keep a link that rests on c from being valid.
func (d *doctor) checkCertificate(ctx context.Context, c *pki.Certificate, with pki.Data) {
	o, err := d.validation()
	if err != nil {
		d.find(Skipped, "mend the trust data first", "the certificate of %s was not checked: %v", c.Name(), err)
		return
	}
	if fetch := d.settings.Fetch; d.online {
		fetcher, err := remote.NewFetcher(remote.FetchOptions{AllowPrivate: fetch.AllowPrivate, MaxSize: fetch.MaxMiB << 20, Proxy: fetch.Proxy, Now: d.now})
		if d.failed(err, "correct [fetch]") {
			return
		}
		o.Source = pki.Sources{o.Source, fetcher}
	}
	ctx, cancel := context.WithTimeout(ctx, statusPatience)
	defer cancel()
	v := pki.NewValidator(o.Trust, with)
	_ = v.FetchIssuers(ctx, o.Source, c) // the verdict says what is missing
	path, found := v.Path(c)
	if !v.Anchored(path) {
		d.find(Failed, "add its root certificate to trust.anchors, and its issuers to the setting certificates", "the certificate of %s is not trusted: %s", c.Name(), firstMessage(found))
		return
	}
	unfetched := v.FetchStatus(ctx, o.Source, path, time.Time{})
	statuses, _ := v.Statuses(path)
	switch {
	case found.Status != verdict.Valid:
		d.find(Failed, "get a certificate without this fault", "%s", firstMessage(found))
	case slices.ContainsFunc(statuses, func(s pki.Status) bool { return s.Revoked }):
		d.find(Failed, "replace it, then run `archived renew`", "the certificate of %s is revoked", c.Name())
	case len(statuses) > 0 || !path.NeedsStatus():
		d.pass("the certificate of %s leads to a trusted root, and is not revoked", c.Name())
	case !d.online:
		d.find(Skipped, "run this without --offline", "the certificate of %s leads to a trusted root, but its status was not asked for", c.Name())
	default:
		why := "it names no address that answers"
		if unfetched != nil {
			why = unfetched.Error()
		}
		d.find(Warned, "let this machine reach its CRL or OCSP address, or put a CRL into fetch.folder: renewal and export need it",
			"the status of the certificate of %s cannot be had: %s", c.Name(), why)
	}
}

func firstMessage(v verdict.Verdict) string {
	if len(v.Reasons) == 0 {
		return v.Status.String()
	}
	return v.Reasons[0].Message
}

func (d *doctor) checkSigner(ctx context.Context) {
	if d.settings.Signer.Place() != "" {
		d.checkOfficeKey(ctx)
	}
	own, err := d.authority()
	if d.failed(err, "let the archive's user read keys/") {
		return
	}
	for _, damaged := range own.Damaged() {
		d.failed(damaged, "put the file back from a copy of keys/")
	}
	if d.settings.Signer.Place() != "" && d.outsideTSA() {
		return // it only stands by
	}
	keys := own.InUse(d.now())
	for _, key := range keys {
		if _, err := key.Sign([]byte(rand.Text())); d.failed(err, "put keys/ back from a copy") {
			return
		}
	}
	switch totals, _ := d.store.Totals(); {
	case len(keys) > 0:
		d.pass("the built-in authority made a test signature; its keys last until %s, and are replaced unasked", keys[0].Certificate().NotAfter.Format(time.DateOnly))
	case len(own.Roots()) == 0 && totals.LastLink > 0 && d.settings.Signer.Place() == "":
		d.find(Warned, "if it signed them, put keys/ back from a copy, or name its roots in trust.anchors", "there are links, but the built-in authority has no keys and no roots")
	default:
		d.pass("the built-in authority will make its keys when it next signs")
	}
}

func (d *doctor) checkOfficeKey(ctx context.Context) {
	c := d.settings.Signer
	advice := "correct [signer]; until then the service does not start, and nothing is sealed"
	signer, err := d.loadSigner(c)
	if d.failed(under("the office's key", err), advice) {
		return
	}
	if c.InToken() {
		advice = "see to the token, or correct [signer.pkcs11]; until then files are stored but not sealed"
	}
	name := signer.Certificate().Name()
	if _, inToken := signer.Key.(*hsm.Key); inToken && !d.exists {
		d.find(Skipped, "make the archive first: a wrong PIN is recorded there, so that it is tried only once", "the token was not asked to sign")
	} else if _, err := signer.Sign([]byte(rand.Text())); !d.failed(err, advice) {
		d.pass("the key of %s (%s) made a test signature with %s; its certificate lasts until %s",
			name, c.Place(), signer.Scheme, signer.Certificate().NotAfter.Format(time.DateOnly))
	}
	const replace = "name a newer key in [signer]; without one the built-in authority, which is not qualified, signs in its place"
	switch key, err := d.assess(signer); {
	case err != nil: // no index
		d.checkEnd("the certificate of "+name, signer.Certificate().NotAfter, d.settings.Renew.Lead.Std(), replace)
	case key.unfit != "":
		d.find(Failed, replace, "the office's key cannot be used, because %s", key.unfit)
	case integrity.Passed(key.Ends.Plan, d.now().Add(d.settings.Renew.Lead.Std())):
		d.find(Warned, replace, "the office's key should be replaced by %s", key.Ends.Plan.Describe())
	}
	d.checkCertificate(ctx, signer.Certificate(), pki.Data{Certificates: signer.Chain})
}
