package pki

import (
	"errors"
	"slices"
)

// listing is what one authentic CRL says about the certificate in question.
type listing struct {
	Status
	crl     *CRL
	reasons reasonSet
}

// readCRLs follows RFC 5280, Section 6.3.3.
func (q *inquiry) readCRLs() {
	var complete, deltas []listing
	for _, crl := range q.v.data.CRLs {
		reasons := crl.reasonsFor(q.path[0])
		if reasons == 0 || q.v.exhausted {
			continue
		}
		switch s, err := q.fromCRL(crl); {
		case err != nil:
			q.refuse(crl, err)
		case crl.BaseNumber != nil:
			deltas = append(deltas, listing{s, crl, reasons})
		default:
			complete = append(complete, listing{s, crl, reasons})
		}
	}
	all := slices.Concat(complete, q.applyDeltas(complete, deltas))
	all = slices.DeleteFunc(all, func(l listing) bool {
		err := q.covers(l.Status, l.crl.ExpiredCertsFrom)
		if err != nil {
			q.refuse(l.crl, err)
		}
		return err != nil
	})
	slices.SortStableFunc(all, func(a, b listing) int { return b.ThisUpdate.Compare(a.ThisUpdate) })
	for i := range all {
		if s, ok := q.joinPartitions(all[i:]); ok {
			q.usable = append(q.usable, s)
		} else {
			q.refuse(all[i].crl, errors.New("it covers only some reasons for revocation"))
		}
	}
}

func (q *inquiry) fromCRL(crl *CRL) (s Status, err error) {
	if crl.defect != "" {
		return s, errors.New(crl.defect)
	}
	s = Status{
		ThisUpdate: crl.ThisUpdate, NextUpdate: crl.NextUpdate, Issued: crl.ThisUpdate,
		Evidence: Data{CRLs: []*CRL{crl}}, Raw: [][]byte{crl.Raw},
	}
	if s.Revocation, err = crl.lookup(q.path[0]); err != nil {
		return s, err
	}
	if s.Reason == ReasonRemoveFromCRL && crl.BaseNumber == nil { // Section 6.3.3, step k
		s.Revocation = Revocation{}
	}
	// The certificate's own CAs come first: they need no further evidence.
	own := slices.DeleteFunc(slices.Clone(q.path[1:]), func(c *Certificate) bool {
		return !c.Subject.Equal(crl.Issuer) || otherKey(crl.AuthorityKeyID, c)
	})
	err = q.authenticate(&s, &crl.signed, union(own, q.v.named(crl.Issuer, crl.AuthorityKeyID)), q.orListed(q.crlSignerPaths))
	return s, err
}

// applyDeltas lays each delta over the newest complete CRL that it fits. Without one a delta can
// still show a revocation, but never the absence of one.
func (q *inquiry) applyDeltas(complete, deltas []listing) (updated []listing) {
	for _, delta := range deltas {
		var base *listing
		for i, l := range complete {
			if q.v.spend() && delta.crl.updates(l.crl) && (base == nil || l.ThisUpdate.After(base.ThisUpdate)) {
				base = &complete[i]
			}
		}
		if base == nil && (!delta.Revoked || delta.Reason == ReasonRemoveFromCRL) {
			q.refuse(delta.crl, errors.New("it is a delta CRL, and its base is not at hand"))
			continue
		}
		if base != nil {
			delta.layOver(*base)
		}
		updated = append(updated, delta)
	}
	return updated
}

func (l *listing) layOver(base listing) {
	switch {
	case base.final(), !l.Revoked:
		// removeFromCRL lifts a hold. After a final revocation it only marks the expiry.
		l.Revocation = base.Revocation
	case l.Reason == ReasonRemoveFromCRL:
		l.Revocation = Revocation{}
	}
	l.restOn(base.Status)
}

// restOn makes other part of the evidence of s.
func (s *Status) restOn(other Status) {
	s.Evidence.Merge(other.Evidence)
	s.Raw = slices.Concat(s.Raw, other.Raw)
	s.SignerEnd = earliest(s.SignerEnd, other.SignerEnd)
	s.Algorithms = appendNew(s.Algorithms, other.Algorithms...)
}

// joinPartitions adds older listings to the first until every reason is covered. The result is
// only as recent as its oldest part.
func (q *inquiry) joinPartitions(listings []listing) (Status, bool) {
	s, reasons := listings[0].Status, listings[0].reasons
	for _, l := range listings[1:] {
		if s.Revoked || reasons == allReasons || !q.v.spend() {
			break
		}
		if l.reasons&^reasons != 0 {
			reasons |= l.reasons
			s.restOn(l.Status)
			s.Revocation, s.ThisUpdate, s.NextUpdate = l.Revocation, l.ThisUpdate, earliest(s.NextUpdate, l.NextUpdate)
		}
	}
	return s, s.Revoked || reasons == allReasons
}
