package trust

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

// This file follows clause 5 of NBÚ's "Formáty podpisových politík".

// OIDPolicySeal marks the certificate that may seal the list of approved policies.
const OIDPolicySeal = "1.3.158.36061701.0.0.1.10.5.0.1"

// Limits on a list of approved policies.
const (
	maxPolicyListSize    = 16 << 20
	maxPolicyListEntries = 1024
)

// policyList refreshes the list and the files that it names. listed is the trust from trusted lists.
func (r *refresh) policyList(listed *pki.Trust) Register {
	own := r.held.find(r.Location, "")
	own.Kind = KindPolicyList
	r.settle(&own, r.acceptPolicyList(&own, listed))
	// After a failure this is the last good list, whose missing files may be there by now.
	data, err := r.shelf.read(own)
	var list *integrity.Link
	if err == nil {
		list, err = integrity.ParseLink(data, ltv.Options{})
	}
	if err != nil {
		return append(r.parts(""), own)
	}
	records := Register{own}
	for _, entry := range list.Entries {
		rec := r.held.find(r.Location, hex.EncodeToString(entry.Digest.Sum))
		r.settle(&rec, r.listedFile(&rec, entry))
		records = append(records, rec)
	}
	return records
}

func (r *refresh) acceptPolicyList(rec *Record, listed *pki.Trust) error {
	data, err := r.get(maxPolicyListSize)
	if err != nil {
		return err
	}
	list, err := integrity.ParseLink(data, r.Options)
	switch {
	case err != nil:
		return fmt.Errorf("it is not a sealed list: %w", err)
	case len(list.Entries) > maxPolicyListEntries:
		return fmt.Errorf("it has more than %d entries", maxPolicyListEntries)
	case len(list.SignerPath) == 0:
		return errors.New("it does not hold the certificate of its seal")
	}
	sealed, err := r.checkSeal(data, list.SignerPath[0], listed)
	switch {
	case err != nil:
		return err
	case sealed.IsZero() || sealed.After(r.At.Add(futureSlack)):
		return errors.New("its seal has no signing time, or one in the future")
	case sealed.Before(rec.Issued):
		return fmt.Errorf("%w: sealed on %s, against %s", ErrOlder, sealed.Format(time.RFC3339), rec.Issued.Format(time.RFC3339))
	}
	if err := r.shelf.put(rec, data); err != nil {
		return err
	}
	rec.Issued, rec.Name = sealed, "TrustedList-"+sealed.Format("20060102150405Z")+".p7m"
	return nil
}

// checkSeal returns when the list was sealed. Only the source's own roots count, or a trusted list
// that has this very certificate as a policy authority: any CA could put the identifier into one.
func (r *refresh) checkSeal(data []byte, seal *pki.Certificate, listed *pki.Trust) (time.Time, error) {
	if !slices.Contains(seal.Policies, OIDPolicySeal) && !slices.Contains(seal.ExtKeyUsage, OIDPolicySeal) {
		return time.Time{}, fmt.Errorf("the certificate of %s lacks the identifier %s, and so may not seal it", seal.Name(), OIDPolicySeal)
	}
	o := r.Options
	// The seal may name a policy that only this list brings.
	if o.Trust, o.IgnorePolicy = pki.NewTrust(r.Signers...), true; listed.Approves(seal, pki.IssuesPolicies, r.At) {
		o.Trust = o.Trust.With(seal)
	}
	report, err := cades.Verify(r.ctx, bytes.NewReader(data), int64(len(data)), o)
	if err != nil {
		return time.Time{}, err
	}
	if report.Status != verdict.Valid {
		var why []string
		for _, reason := range report.Reasons {
			why = append(why, reason.Message)
		}
		return time.Time{}, fmt.Errorf("its seal is %s: %s", report.Status, strings.Join(why, "; "))
	}
	return cmp.Or(report.Signatures[0].ClaimedTime, report.Signatures[0].ProvenTime), nil
}

// listedFile fetches one policy or certificate, unless it is held, and records its end.
func (r *refresh) listedFile(rec *Record, entry integrity.Entry) error {
	rec.Kind, rec.Name = cmp.Or(rec.Kind, KindPolicy), cmp.Or(rec.Name, fmt.Sprintf("%.100s", path.Base(entry.File)))
	end, _, _ := strings.Cut(entry.Notice, " ")
	until, err := ber.Element{Tag: ber.GeneralizedTime, Body: []byte(end)}.Time()
	if err != nil {
		rec.SHA256 = "" // without its end it cannot be relied on
		return errors.New("its NOTICE does not start with the time of its end")
	}
	rec.Until = until
	data, err := r.shelf.read(*rec)
	if err != nil {
		if data, err = r.getLinked(entry.File, path.Base(entry.File), sigpolicy.MaxSize); err != nil {
			return err
		}
	}
	if h := entry.Digest.Hash; h == 0 || rec.SHA256 == "" && !r.Calendar.Accepts(h.Algorithm(), r.At) {
		return errors.New("the list gives its hash in an algorithm that cannot be relied on")
	}
	if !entry.Digest.Matches(data) {
		return errors.New("it does not have the hash that the list gives")
	}
	if sigpolicy.Sniff(data) {
		p, err := sigpolicy.Parse(data)
		if err != nil {
			return err
		}
		rec.Kind, rec.Name, rec.Issued = KindPolicy, policyName(p), p.Issued
	} else if _, err := pki.ParseCertificates(data); err == nil {
		rec.Kind, rec.Name = KindCertificate, fmt.Sprintf("certificate-%.8s.cer", sha256Of(data))
	} else {
		return errors.New("it is neither a policy nor a certificate")
	}
	return r.shelf.put(rec, data)
}
