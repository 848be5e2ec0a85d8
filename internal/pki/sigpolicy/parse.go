package sigpolicy

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
)

// Limits on one policy.
const (
	MaxSize = 4 << 20
	// maxItems limits each list, such as the trust points of one condition.
	maxItems = 1024
)

// ErrHash is returned, with the policy, if the hash that it states is not its hash.
var ErrHash = errors.New("the policy does not match the hash that it states")

// Sniff reports whether a file that starts with head has the outline of a policy: an algorithm,
// then a sequence that opens with an identifier and a date.
func Sniff(head []byte) bool {
	for i, tag := range []ber.Tag{ber.Sequence, ber.Sequence, ber.Sequence, ber.OID, ber.GeneralizedTime} {
		h, err := ber.ParseHeader(head)
		if err != nil || h.Tag != tag {
			return false
		}
		skip := int64(h.Size)
		if i%2 == 1 { // the algorithm and the identifier are passed over, the others entered
			skip += max(h.Length, 0)
		}
		head = head[min(skip, int64(len(head))):]
	}
	return true
}

// Parse reads a policy and checks the hash that it states. Only with [ErrHash] does it return both
// a policy, for display, and an error.
func Parse(der []byte) (*Policy, error) {
	if len(der) > MaxSize {
		return nil, fmt.Errorf("a signature policy is at most %d MiB", MaxSize>>20)
	}
	p := &Policy{Raw: der}
	file := ber.NewReader(der)
	r := file.Enter(ber.Sequence)
	algorithm, info := r.Next(ber.Sequence), r.Next(ber.Sequence)
	p.HashOID, p.hashed = r.Inside(algorithm).OID(), slices.Concat(algorithm.Raw, info.Raw)
	p.readInfo(r.Inside(info))
	if r.More() {
		p.StoredHash = append([]byte{}, r.Octets()...)
	}
	if end(r); file.End() != nil {
		return nil, fmt.Errorf("not a readable signature policy: %w", file.Err())
	}
	switch h, known := pki.HashByOID(p.HashOID); {
	case p.StoredHash == nil:
	case !known:
		p.unread("the hash algorithm %s", p.HashOID)
	case !bytes.Equal(p.Digest(h), p.StoredHash):
		return p, ErrHash
	}
	return p, nil
}

func (p *Policy) unread(format string, args ...any) {
	if what := fmt.Sprintf(format, args...); len(p.Unread) < maxItems && !slices.Contains(p.Unread, what) {
		p.Unread = append(p.Unread, what)
	}
}

// end refuses a field after the last known one: it could be a rule.
func end(r *ber.Reader) { r.Fail(r.End()) }

// sequence reads the SEQUENCE that comes next, all of it.
func sequence[T any](r *ber.Reader, read func(*ber.Reader) T) T {
	in := r.Enter(ber.Sequence)
	defer end(in)
	return read(in)
}

// list reads a SEQUENCE OF. The result is not nil, so that an empty list differs from an absent one.
func list[T any](r *ber.Reader, read func(*ber.Reader) T) []T {
	return items(r.Enter(ber.Sequence), read)
}

func items[T any](r *ber.Reader, read func(*ber.Reader) T) []T {
	all := []T{}
	for r.More() {
		if all = append(all, read(r)); len(all) > maxItems {
			r.Fail(fmt.Errorf("a list has more than %d items", maxItems))
		}
	}
	return all
}

// tagged reads the optional field [n] EXPLICIT; an absent one is the zero value.
func tagged[T any](r *ber.Reader, n byte, read func(*ber.Reader) T) (value T) {
	if e := r.Optional(ber.Context(n)); e.Present() {
		in := r.Inside(e)
		value = read(in)
		end(in)
	}
	return value
}

// optional reads the field [n] EXPLICIT SEQUENCE; an absent one is nil.
func optional[T any](r *ber.Reader, n byte, read func(*ber.Reader) T) *T {
	return tagged(r, n, func(r *ber.Reader) *T { return new(sequence(r, read)) })
}

func oids(r *ber.Reader) []string { return list(r, (*ber.Reader).OID) }

// number reads an INTEGER or ENUMERATED under the given tag, which must lie from least to most.
func number(r *ber.Reader, tag ber.Tag, least, most int) int {
	n, err := r.Next(tag).Int()
	if r.Fail(err); n < least || n > most {
		r.Fail(fmt.Errorf("the number %d is not one from %d to %d", n, least, most))
		return least
	}
	return n
}

const maxCount = 1<<31 - 1

func count(r *ber.Reader) int { return number(r, ber.Integer, 0, maxCount) }

// skipCount reads an optional count under [n]. ETSI's module tags it explicitly, and NBÚ's implicitly.
func skipCount(r *ber.Reader, n byte) *int {
	if r.Peek() == ber.ContextPrimitive(n) {
		return new(number(r, ber.ContextPrimitive(n), 0, maxCount))
	}
	return tagged(r, n, func(r *ber.Reader) *int { return new(count(r)) })
}

func (p *Policy) readInfo(r *ber.Reader) {
	p.OID, p.Issued, p.Issuer, p.FieldOfApplication = r.OID(), r.Time(), list(r, readGeneralName), r.Text()
	validation := r.Enter(ber.Sequence)
	period := validation.Enter(ber.Sequence)
	if p.NotBefore = period.Time(); period.More() {
		p.NotAfter = period.Time()
	}
	end(period)
	p.Common = sequence(validation, p.rules)
	p.Commitments = list(validation, func(r *ber.Reader) CommitmentRule { return sequence(r, p.commitmentRule) })
	p.ValidationExtensions, p.Extensions = p.lastExtensions(validation), p.lastExtensions(r)
}

func (p *Policy) extensions(r *ber.Reader) []Extension {
	return list(r, func(r *ber.Reader) Extension {
		e := sequence(r, func(r *ber.Reader) Extension { return Extension{r.OID(), r.Octets()} })
		p.unread("the extension %s", e.OID)
		return e
	})
}

// lastExtensions reads the untagged extensions with which a sequence may end.
func (p *Policy) lastExtensions(r *ber.Reader) []Extension {
	defer end(r)
	if !r.More() {
		return nil
	}
	return p.extensions(r)
}

func (p *Policy) rules(r *ber.Reader) Rules {
	return Rules{
		Signer:      optional(r, 0, p.signerRules),
		Certificate: optional(r, 1, p.certificateCondition),
		Timestamp:   optional(r, 2, p.timestampCondition),
		Attribute:   optional(r, 3, p.attributeCondition),
		Algorithms:  optional(r, 4, p.algorithmConstraints),
		Extensions:  tagged(r, 5, p.extensions),
	}
}

func (p *Policy) commitmentRule(r *ber.Reader) CommitmentRule {
	rule := CommitmentRule{list(r, commitmentType), p.rules(r)}
	if _, twice := merge(p.Common, rule.Rules); twice {
		p.unread("a condition that is both in the common rules and in those of a commitment")
	}
	return rule
}

func commitmentType(r *ber.Reader) CommitmentType {
	if r.Optional(ber.Null).Present() {
		return CommitmentType{}
	}
	return sequence(r, func(r *ber.Reader) CommitmentType {
		return CommitmentType{r.OID(), tagged(r, 0, (*ber.Reader).Text), tagged(r, 1, (*ber.Reader).Text)}
	})
}

func (p *Policy) signerRules(r *ber.Reader) (s SignerRules) {
	signer := r.Enter(ber.Sequence)
	if signer.Peek() == ber.Boolean {
		s.Detached = new(signer.Bool())
	}
	extent := func(n byte, least Extent) Extent {
		return max(least, tagged(signer, n, func(r *ber.Reader) Extent { return Extent(number(r, ber.Enumerated, int(least), int(FullPath))) }))
	}
	s.Signed, s.Unsigned = oids(signer), oids(signer)
	s.References, s.Certificates, s.Extensions = extent(0, SignerOnly), extent(1, NoCertificate), tagged(signer, 2, p.extensions)
	end(signer)
	verifier := r.Enter(ber.Sequence)
	s.Verifier, s.VerifierExtensions = oids(verifier), p.lastExtensions(verifier)
	return s
}

func (p *Policy) certificateCondition(r *ber.Reader) CertificateCondition {
	return CertificateCondition{p.trustPoints(r), sequence(r, p.revocation)}
}

func (p *Policy) trustPoints(r *ber.Reader) []TrustPoint {
	return list(r, func(r *ber.Reader) TrustPoint { return sequence(r, p.trustPoint) })
}

func (p *Policy) trustPoint(r *ber.Reader) TrustPoint {
	cert, err := pki.ParseCertificate(r.Next(ber.Sequence).Raw)
	r.Fail(err)
	point := TrustPoint{Certificate: cert, PathLength: skipCount(r, 0), Policies: tagged(r, 1, oids), Names: optional(r, 2, p.nameConstraints)}
	if counts := optional(r, 3, func(r *ber.Reader) [2]*int { return [2]*int{skipCount(r, 0), skipCount(r, 1)} }); counts != nil {
		point.RequireExplicitPolicy, point.InhibitPolicyMapping = counts[0], counts[1]
	}
	return point
}

func (p *Policy) revocation(r *ber.Reader) Revocation {
	check := func(r *ber.Reader) RevocationCheck {
		c := RevocationCheck{Method(number(r, ber.Enumerated, int(ByCRL), int(ByOther))), p.lastExtensions(r)}
		if c.By == ByOther {
			p.unread("a method of checking revocation other than CRL and OCSP")
		}
		return c
	}
	leaf, authorities := sequence(r, check), r.Enter(ber.Context(0))
	defer end(authorities)
	return Revocation{leaf, sequence(authorities, check)}
}

func (p *Policy) timestampCondition(r *ber.Reader) TimestampCondition {
	delta := func(r *ber.Reader) Delta { return Delta{count(r), count(r), count(r), count(r)} }
	return TimestampCondition{
		TrustPoints: tagged(r, 0, p.trustPoints), Revocation: optional(r, 1, p.revocation), Names: optional(r, 2, p.nameConstraints),
		Caution: optional(r, 3, delta), Delay: optional(r, 4, delta),
	}
}

func (p *Policy) attributeCondition(r *ber.Reader) AttributeCondition {
	c := AttributeCondition{
		Mandated: r.Bool(), How: Assurance(number(r, ber.Enumerated, int(Claimed), int(ClaimedOrCertified))),
		TrustPoints: tagged(r, 0, p.trustPoints), Revocation: optional(r, 1, p.revocation),
	}
	value := func(r *ber.Reader) Attribute {
		return sequence(r, func(r *ber.Reader) Attribute { return Attribute{r.OID(), r.Any().Raw} })
	}
	allowed := optional(r, 2, func(r *ber.Reader) (allowed AttributeCondition) {
		allowed.Types, allowed.Values = tagged(r, 0, oids), tagged(r, 1, func(r *ber.Reader) []Attribute { return list(r, value) })
		return allowed
	})
	if allowed != nil {
		c.Types, c.Values = allowed.Types, allowed.Values
	}
	return c
}

func (p *Policy) algorithmConstraints(r *ber.Reader) (set AlgorithmConstraints) {
	entry := func(r *ber.Reader) AlgorithmEntry {
		e := AlgorithmEntry{OID: r.OID()}
		if r.Peek() == ber.Integer {
			e.MinBits = count(r)
		}
		e.Extensions = p.lastExtensions(r)
		return e
	}
	for role := range set {
		set[role] = tagged(r, byte(role), func(r *ber.Reader) []AlgorithmEntry {
			return list(r, func(r *ber.Reader) AlgorithmEntry { return sequence(r, entry) })
		})
	}
	return set
}
