package pki

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"example.com/archived/internal/pki/verdict"
)

// responders returns the certificates that the ResponderID may mean, the likeliest first.
func (q *inquiry) responders(o *OCSPResponse) []*Certificate {
	near := slices.DeleteFunc(slices.Concat(q.path[1:2], o.Certificates), func(c *Certificate) bool { return !o.namesResponder(c) })
	if o.responderKey == nil {
		return union(near, q.v.named(o.responderName, nil))
	}
	if q.v.byKeyID == nil {
		q.v.byKeyID = map[string][]*Certificate{}
		for _, c := range union(append(q.v.trust.Anchors(), q.v.trust.lists().responders...), q.v.data.Certificates) {
			for _, id := range c.responderKeyIDs() {
				q.v.byKeyID[id] = append(q.v.byKeyID[id], c)
			}
		}
	}
	return union(near, q.v.byKeyID[string(o.responderKey)])
}

// responderPaths follows RFC 6960, Section 4.2.2.2: the CA answers itself, or through a
// certificate that it issued for the purpose. Beyond that section, the certificate may come from a
// CA higher in the same path, as real hierarchies have it: that CA could replace the issuer anyway.
func (q *inquiry) responderPaths(signer *Certificate) ([]Path, error) {
	issuer := q.path[1]
	if signer.sameEntity(issuer) {
		return []Path{q.path[1:]}, nil
	}
	if !slices.Contains(signer.ExtKeyUsage, PurposeOCSP) {
		return nil, fmt.Errorf("its signer %s lacks the OCSP signing purpose", signer.Name())
	}
	for i, ca := range q.path[1:] {
		switch {
		case !signer.Issuer.Equal(ca.Subject):
		case !q.v.trust.chosen(signer) && q.v.verify(&signer.signed, q.v.Key(ca)) == nil:
			return []Path{append(Path{signer}, q.path[1+i:]...)}, nil
		default: // trusted in its own right, or issued under another key of that CA
			return q.siblingPaths(signer)
		}
	}
	return nil, fmt.Errorf("its signer %s was not appointed by %s", signer.Name(), issuer.Name())
}

// crlSignerPaths follows RFC 5280, Section 6.3.3, step f.
func (q *inquiry) crlSignerPaths(signer *Certificate) ([]Path, error) {
	i := slices.IndexFunc(q.path[1:], signer.Equal)
	// An end entity must have been given the right expressly, not by a missing extension.
	if _, stated := signer.Extension(OIDKeyUsage); signer.KeyUsage&CRLSign == 0 || !stated && !signer.IsCA && i < 0 {
		return nil, fmt.Errorf("the key of %s may not sign CRLs", signer.Name())
	}
	if i >= 0 {
		return []Path{q.path[1+i:]}, nil
	}
	return q.siblingPaths(signer)
}

// siblingPaths returns the paths of signer that end at the same anchor as the path in question,
// or at another key of that anchor. Under any other anchor a name may mean someone else.
func (q *inquiry) siblingPaths(signer *Certificate) ([]Path, error) {
	anchor := q.path[len(q.path)-1]
	var paths []Path
	for _, p := range q.v.Paths(signer) {
		if end := p[len(p)-1]; end.Subject.Equal(anchor.Subject) || len(p) == 1 && q.appointedAnchor(end) {
			paths = append(paths, p)
		}
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("its signer %s does not lead to the same trust anchor", signer.Name())
	}
	return paths, nil
}

// appointedAnchor reports whether a signer that the user trusts directly was also issued by a CA
// of the path, as the responders and CRL signers on trusted lists are.
func (q *inquiry) appointedAnchor(signer *Certificate) bool {
	return slices.ContainsFunc(q.path[1:], signer.IssuedBy)
}

// authenticate finds, among candidates, an authorised signer of the object that was sound at
// s.Issued, and adds to s what that rests on.
func (q *inquiry) authenticate(s *Status, object *signed, candidates []*Certificate, authorise func(*Certificate) ([]Path, error)) error {
	var unsound, unverified error
	for _, signer := range candidates {
		if !q.v.spend() {
			return errTooComplex
		}
		key := q.v.Key(signer)
		if err := q.v.verify(object, key); err != nil {
			unverified = cmp.Or(unverified, err)
			continue
		}
		paths, err := authorise(signer)
		for _, path := range paths {
			backed := *s
			if err = q.vouch(&backed, path); err == nil {
				*s = backed
				s.Algorithms = appendNew(s.Algorithms, append(object.Scheme.Algorithms(key), q.v.Algorithms(path)...)...)
				return nil
			}
		}
		unsound = cmp.Or(unsound, err)
	}
	return cmp.Or(unsound, unverified, errors.New("its signer's certificate is not at hand"))
}

// vouch checks the path of a signer as of s.Issued, and records its evidence and its end in s.
func (q *inquiry) vouch(s *Status, path Path) error {
	own := len(path) < len(q.path) && slices.EqualFunc(path, q.path[len(q.path)-len(path):], (*Certificate).Equal)
	sound := path.ValidAt(s.Issued)
	if !own { // the CAs of the certificate in question are checked with it
		sound.Merge(q.v.Check(path, Constraints{}))
		if !path[len(path)-1].Equal(q.path[len(q.path)-1]) {
			sound.Merge(q.v.trust.Admits(path, IssuesStatus, s.Issued))
		}
	}
	// Bad news from the certificate's own CA is heard even if that had expired.
	if sound.Status != verdict.Valid && (!own || !s.Revoked) {
		return errors.New(sound.Reasons[0].Message)
	}
	s.Evidence.Merge(Data{Certificates: path})
	s.SignerEnd = earliest(s.SignerEnd, path.End())
	for i := range path.belowAnchor() {
		if err := q.vouchStatus(s, path[i:], i == 0); err != nil {
			return err
		}
	}
	return nil
}

// vouchStatus checks the revocation of one certificate on a signer's path.
func (q *inquiry) vouchStatus(s *Status, path Path, isSigner bool) error {
	c := path[0]
	_, noCheck := c.Extension(OIDOCSPNoCheck)
	switch {
	case !path.NeedsStatus(), noCheck && isSigner && slices.Contains(c.ExtKeyUsage, PurposeOCSP) && len(s.Evidence.OCSP) > 0:
		return nil // RFC 6960, Section 4.2.2.2.1
	case c.Equal(q.path[0]) && isSigner && c.namesItselfCRLIssuer():
		return nil
	}
	r := q.v.inquire(path)
	own := slices.ContainsFunc(q.path[1:], c.Equal)
	status, _ := StatusAt(r.usable, s.Issued)
	switch {
	case len(r.usable) == 0 && !own:
		q.unchecked = append(append(q.unchecked, path), r.unchecked...)
		return fmt.Errorf("the status of its signer %s is not known", c.Name())
	case status.RevokedBy(s.Issued) && (!own || !s.Revoked):
		return fmt.Errorf("the certificate of %s was revoked on %s", c.Name(), stamp(status.RevokedAt))
	case status.final():
		s.SignerEnd = earliest(s.SignerEnd, status.RevokedAt)
	}
	if !own {
		s.Evidence.Merge(status.Evidence)
	}
	return nil
}

// namesItselfCRLIssuer reports whether the CA has said that this certificate's status is on the
// CRL that its own key signs.
func (c *Certificate) namesItselfCRLIssuer() bool {
	return slices.ContainsFunc(c.distributionPoints, func(p distributionPoint) bool {
		return slices.Contains(p.crlIssuers, directoryName(c.Subject))
	})
}
