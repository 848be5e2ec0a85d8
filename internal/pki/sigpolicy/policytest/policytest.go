// Package policytest writes signature policies for tests. Describe one as a [sigpolicy.Policy], and
// [Make] returns it as read back from its DER.
package policytest

import (
	"cmp"
	"slices"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
)

// OID is the default identifier of a policy, under the arc for examples.
const OID = "2.999.10.1"

// Make encodes p with a SHA-256 hash of its own, and reads it.
func Make(t testing.TB, p sigpolicy.Policy) *sigpolicy.Policy {
	t.Helper()
	period := ber.EncodeGeneralizedTime(p.NotBefore)
	if !p.NotAfter.IsZero() {
		period = append(period, ber.EncodeGeneralizedTime(p.NotAfter)...)
	}
	hashed := slices.Concat(pki.SHA256.Marshal(), ber.Seq(
		ber.EncodeOID(cmp.Or(p.OID, OID)), ber.EncodeGeneralizedTime(p.NotBefore), ber.Seq(list(p.Issuer, name)...), text(p.FieldOfApplication),
		ber.Seq(ber.Seq(period), ber.Seq(rules(p.Common)), ber.Seq(list(p.Commitments, commitment)...), extensions(p.ValidationExtensions)),
		extensions(p.Extensions)))
	made, err := sigpolicy.Parse(ber.Seq(hashed, ber.Encode(ber.OctetString, pki.SHA256.Sum(hashed))))
	if err != nil {
		t.Fatal(err)
	}
	return made
}

// Directory returns a distinguished name as a general name.
func Directory(name pki.Name) sigpolicy.GeneralName {
	return sigpolicy.GeneralName{Form: sigpolicy.FormDirectory, Directory: name}
}

func list[T any](items []T, encode func(T) []byte) (all [][]byte) {
	for _, item := range items {
		all = append(all, encode(item))
	}
	return all
}

// sequenceOf, optional and tag return nil for what is absent.
func sequenceOf[T any](items []T, encode func(T) []byte) []byte {
	if items == nil {
		return nil
	}
	return ber.Seq(list(items, encode)...)
}

func optional[T any](value *T, encode func(T) []byte) []byte {
	if value == nil {
		return nil
	}
	return encode(*value)
}

func tag(n byte, field []byte) []byte {
	if field == nil {
		return nil
	}
	return ber.Encode(ber.Context(n), field)
}

func text(s string) []byte { return ber.Encode(ber.UTF8String, []byte(s)) }

func integer(n int) []byte { return ber.EncodeInt(int64(n)) }

func enumerated[T ~int](n T) []byte { return ber.Retag(ber.Enumerated, integer(int(n))) }

func oids(all []string) []byte { return ber.Seq(list(all, ber.EncodeOID)...) }

func name(n sigpolicy.GeneralName) []byte {
	if n.Form == sigpolicy.FormDirectory {
		return tag(sigpolicy.FormDirectory, n.Directory.Raw)
	}
	return ber.Encode(ber.ContextPrimitive(byte(n.Form)), []byte(n.Text))
}

func extensions(all []sigpolicy.Extension) []byte {
	return sequenceOf(all, func(e sigpolicy.Extension) []byte {
		return ber.Seq(ber.EncodeOID(e.OID), ber.Encode(ber.OctetString, e.Value))
	})
}

func commitment(c sigpolicy.CommitmentRule) []byte {
	return ber.Seq(sequenceOf(c.Types, func(t sigpolicy.CommitmentType) []byte {
		if t.OID == "" {
			return ber.Encode(ber.Null)
		}
		return ber.Seq(ber.EncodeOID(t.OID), tag(0, text(t.FieldOfApplication)), tag(1, text(t.Semantics)))
	}), rules(c.Rules))
}

func rules(r sigpolicy.Rules) []byte {
	return slices.Concat(
		tag(0, optional(r.Signer, signer)),
		tag(1, optional(r.Certificate, func(c sigpolicy.CertificateCondition) []byte {
			return ber.Seq(ber.Seq(list(c.TrustPoints, trustPoint)...), revocation(c.Revocation))
		})),
		tag(2, optional(r.Timestamp, func(c sigpolicy.TimestampCondition) []byte {
			return ber.Seq(tag(0, sequenceOf(c.TrustPoints, trustPoint)), tag(1, optional(c.Revocation, revocation)),
				tag(2, optional(c.Names, names)), tag(3, optional(c.Caution, delta)), tag(4, optional(c.Delay, delta)))
		})),
		tag(3, optional(r.Attribute, attribute)),
		tag(4, optional(r.Algorithms, algorithms)),
		tag(5, extensions(r.Extensions)))
}

func signer(s sigpolicy.SignerRules) []byte {
	return ber.Seq(
		ber.Seq(optional(s.Detached, ber.EncodeBool), oids(s.Signed), oids(s.Unsigned),
			tag(0, enumerated(max(s.References, sigpolicy.SignerOnly))), tag(1, enumerated(s.Certificates)), tag(2, extensions(s.Extensions))),
		ber.Seq(oids(s.Verifier), extensions(s.VerifierExtensions)))
}

// trustPoint tags one count implicitly and one explicitly, as both occur.
func trustPoint(p sigpolicy.TrustPoint) []byte {
	counts := slices.Concat(
		optional(p.RequireExplicitPolicy, func(n int) []byte { return ber.Retag(ber.ContextPrimitive(0), integer(n)) }),
		tag(1, optional(p.InhibitPolicyMapping, integer)))
	if len(counts) > 0 {
		counts = tag(3, ber.Seq(counts))
	}
	return ber.Seq(p.Certificate.Raw, tag(0, optional(p.PathLength, integer)), tag(1, sequenceOf(p.Policies, ber.EncodeOID)), tag(2, optional(p.Names, names)), counts)
}

// names tags the permitted subtrees implicitly and the excluded ones explicitly, as both occur.
func names(n sigpolicy.NameConstraints) []byte {
	subtree := func(s sigpolicy.Subtree) []byte {
		return ber.Seq(name(s.Base), tag(0, optional(s.Minimum, integer)), tag(1, optional(s.Maximum, integer)))
	}
	var permitted []byte
	if n.Permitted != nil {
		permitted = ber.Encode(ber.Context(0), list(n.Permitted, subtree)...)
	}
	return ber.Seq(permitted, tag(1, sequenceOf(n.Excluded, subtree)))
}

func revocation(r sigpolicy.Revocation) []byte {
	check := func(c sigpolicy.RevocationCheck) []byte { return ber.Seq(enumerated(c.By), extensions(c.Extensions)) }
	return ber.Seq(check(r.End), tag(0, check(r.CA)))
}

func delta(d sigpolicy.Delta) []byte {
	return ber.Seq(list([]int{d.Seconds, d.Minutes, d.Hours, d.Days}, integer)...)
}

func attribute(c sigpolicy.AttributeCondition) []byte {
	values := sequenceOf(c.Values, func(a sigpolicy.Attribute) []byte { return ber.Seq(ber.EncodeOID(a.Type), a.Value) })
	return ber.Seq(ber.EncodeBool(c.Mandated), enumerated(c.How), tag(0, sequenceOf(c.TrustPoints, trustPoint)), tag(1, optional(c.Revocation, revocation)),
		tag(2, ber.Seq(tag(0, sequenceOf(c.Types, ber.EncodeOID)), tag(1, values))))
}

func algorithms(c sigpolicy.AlgorithmConstraints) []byte {
	var lists [][]byte
	for role, entries := range c {
		lists = append(lists, tag(byte(role), sequenceOf(entries, func(e sigpolicy.AlgorithmEntry) []byte {
			return ber.Seq(ber.EncodeOID(e.OID), integer(e.MinBits), extensions(e.Extensions))
		})))
	}
	return ber.Seq(lists...)
}
