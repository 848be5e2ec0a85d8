package policy

import (
	"encoding/xml"
	"fmt"
	"strings"
	"time"
	"unicode"

	"example.com/archived/internal/pki/sigpolicy"
)

// XER returns the policy in the XML encoding rules (ITU-T X.693), with the element names of
// "Formáty podpisových politík", clause 6.3. It is for reading: only the DER is binding. As there,
// a directory name or string is plain text, and a certificate is its DER in hex.
func XER(p *sigpolicy.Policy) string {
	var out strings.Builder
	out.WriteString(xml.Header)
	group("SignaturePolicy",
		group("signPolicyHashAlg", text("algorithm", p.HashOID)),
		group("signPolicyInfo",
			text("signPolicyIdentifier", p.OID),
			date("dateOfIssue", p.Issued),
			sequenceOf("policyIssuerName", p.Issuer, func(n sigpolicy.GeneralName) *element { return generalName("GeneralName", n) }),
			text("fieldOfApplication", p.FieldOfApplication),
			group("signatureValidationPolicy",
				group("signingPeriod", date("notBefore", p.NotBefore), date("notAfter", p.NotAfter)),
				group("commonRules", rules(p.Common)...),
				sequenceOf("commitmentRules", p.Commitments, commitmentRule),
				extensions("signPolExtensions", p.ValidationExtensions)),
			extensions("signPolExtensions", p.Extensions)),
		octets("signPolicyHash", p.StoredHash),
	).write(&out, "")
	return out.String()
}

// element is nil for an absent field.
type element struct {
	name, text string
	children   []*element
}

func (e *element) write(out *strings.Builder, indent string) {
	switch {
	case e == nil:
	case len(e.children) > 0:
		fmt.Fprintf(out, "%s<%s>\n", indent, e.name)
		for _, child := range e.children {
			child.write(out, indent+"  ")
		}
		fmt.Fprintf(out, "%s</%s>\n", indent, e.name)
	case e.text == "":
		fmt.Fprintf(out, "%s<%s/>\n", indent, e.name)
	default:
		fmt.Fprintf(out, "%s<%s>%s</%[2]s>\n", indent, e.name, escape(e.text))
	}
}

// escape also keeps control and direction characters from a terminal.
func escape(text string) string {
	var out strings.Builder
	for _, r := range text {
		switch {
		case r < ' ' && !strings.ContainsRune("\t\r\n", r), r == 0xfffe, r == 0xffff: // XML has no way to write these
			out.WriteRune(unicode.ReplacementChar)
		case !unicode.IsGraphic(r) || strings.ContainsRune("<>&", r):
			fmt.Fprintf(&out, "&#x%X;", r)
		default:
			out.WriteRune(r)
		}
	}
	return out.String()
}

func group(name string, children ...*element) *element {
	return &element{name: name, children: children}
}

func text(name string, value any) *element { return &element{name: name, text: fmt.Sprint(value)} }

// named writes a BOOLEAN or ENUMERATED value, which XER makes an empty element.
func named(name string, value any) *element { return group(name, group(fmt.Sprint(value))) }

func when(present bool, e *element) *element {
	if !present {
		return nil
	}
	return e
}

func optional[T any](value *T, write func(T) *element) *element {
	if value == nil {
		return nil
	}
	return write(*value)
}

func count(name string, n *int) *element {
	return optional(n, func(n int) *element { return text(name, n) })
}

func date(name string, t time.Time) *element {
	return when(!t.IsZero(), text(name, t.UTC().Format("20060102150405.999999999Z")))
}

func octets(name string, value []byte) *element {
	return when(value != nil, text(name, fmt.Sprintf("%X", value)))
}

func sequenceOf[T any](name string, items []T, write func(T) *element) *element {
	return when(items != nil, group(name, each(items, write)...))
}

func oids(name, itemName string, all []string) *element {
	return sequenceOf(name, all, func(oid string) *element { return text(itemName, oid) })
}

func extensions(name string, all []sigpolicy.Extension) *element {
	return sequenceOf(name, all, func(e sigpolicy.Extension) *element {
		return group("SignPolExtn", text("extnID", e.OID), octets("extnValue", e.Value))
	})
}

func generalName(name string, n sigpolicy.GeneralName) *element {
	forms := []string{"otherName", "rfc822Name", "dNSName", "x400Address", "directoryName", "ediPartyName", "uniformResourceIdentifier", "iPAddress", "registeredID"}
	return group(name, text(forms[n.Form], n.Text))
}

func commitmentRule(c sigpolicy.CommitmentRule) *element {
	types := sequenceOf("selCommitmentTypes", c.Types, func(t sigpolicy.CommitmentType) *element {
		if t.OID == "" {
			return named("CHOICE", "empty")
		}
		return group("CHOICE", group("recognizedCommitmentType", text("identifier", t.OID),
			when(t.FieldOfApplication != "", text("fieldOfApplication", t.FieldOfApplication)), when(t.Semantics != "", text("semantics", t.Semantics))))
	})
	return group("CommitmentRule", append([]*element{types}, rules(c.Rules)...)...)
}

func rules(r sigpolicy.Rules) []*element {
	return []*element{
		optional(r.Signer, signerRules),
		optional(r.Certificate, func(c sigpolicy.CertificateCondition) *element {
			return group("signingCertTrustCondition", trustTrees("signerTrustTrees", c.TrustPoints), revocation("signerRevReq", &c.Revocation))
		}),
		optional(r.Timestamp, func(c sigpolicy.TimestampCondition) *element {
			return group("timeStampTrustCondition", trustTrees("ttsCertificateTrustTrees", c.TrustPoints), revocation("ttsRevReq", c.Revocation),
				nameConstraints("ttsNameConstraints", c.Names), delta("cautionPeriod", c.Caution), delta("signatureTimestampDelay", c.Delay))
		}),
		optional(r.Attribute, attributeCondition),
		optional(r.Algorithms, algorithms),
		extensions("signPolExtensions", r.Extensions),
	}
}

func signerRules(r sigpolicy.SignerRules) *element {
	const oid = "OBJECT_IDENTIFIER"
	extents := []string{"none", "signerOnly", "fullPath"}
	return group("signerAndVerifierRules",
		group("signerRules",
			optional(r.Detached, func(detached bool) *element { return named("externalSignedData", detached) }),
			oids("mandatedSignedAttr", oid, r.Signed), oids("mandatedUnsignedAttr", oid, r.Unsigned),
			named("mandatedCertificateRef", extents[r.References]), named("mandatedCertificateInfo", extents[r.Certificates]),
			extensions("signPolExtensions", r.Extensions)),
		group("verifierRules", oids("mandatedUnsignedAttr", oid, r.Verifier), extensions("signPolExtensions", r.VerifierExtensions)))
}

func trustTrees(name string, points []sigpolicy.TrustPoint) *element {
	return sequenceOf(name, points, func(p sigpolicy.TrustPoint) *element {
		return group("CertificateTrustPoint", octets("trustpoint", p.Certificate.Raw), count("pathLenConstraint", p.PathLength),
			oids("acceptablePolicySet", "CertPolicyId", p.Policies), nameConstraints("nameConstraints", p.Names),
			when(p.RequireExplicitPolicy != nil || p.InhibitPolicyMapping != nil, group("policyConstraints",
				count("requireExplicitPolicy", p.RequireExplicitPolicy), count("inhibitPolicyMapping", p.InhibitPolicyMapping))))
	})
}

func nameConstraints(name string, constraints *sigpolicy.NameConstraints) *element {
	subtree := func(s sigpolicy.Subtree) *element {
		return group("GeneralSubtree", generalName("base", s.Base), count("minimum", s.Minimum), count("maximum", s.Maximum))
	}
	return optional(constraints, func(n sigpolicy.NameConstraints) *element {
		return group(name, sequenceOf("permittedSubtrees", n.Permitted, subtree), sequenceOf("excludedSubtrees", n.Excluded, subtree))
	})
}

func revocation(name string, demand *sigpolicy.Revocation) *element {
	methods := []string{"clrCheck", "ocspCheck", "bothCheck", "eitherCheck", "noCheck", "other"}
	check := func(name string, c sigpolicy.RevocationCheck) *element {
		return group(name, named("enuRevReq", methods[c.By]), extensions("exRevReq", c.Extensions))
	}
	return optional(demand, func(r sigpolicy.Revocation) *element {
		return group(name, check("endCertRevReq", r.End), check("caCerts", r.CA))
	})
}

func delta(name string, length *sigpolicy.Delta) *element {
	return optional(length, func(d sigpolicy.Delta) *element {
		return group(name, text("deltaSeconds", d.Seconds), text("deltaMinutes", d.Minutes), text("deltaHours", d.Hours), text("deltaDays", d.Days))
	})
}

func attributeCondition(c sigpolicy.AttributeCondition) *element {
	return group("attributeTrustCondition", named("attributeMandated", c.Mandated),
		named("howCertAttribute", []string{"claimedAttribute", "certifiedAttribtes", "either"}[c.How]),
		trustTrees("attrCertificateTrustTrees", c.TrustPoints), revocation("attrRevReq", c.Revocation),
		when(c.Types != nil || c.Values != nil, group("attributeConstraints", oids("attributeTypeConstraints", "AttributeType", c.Types),
			sequenceOf("attributeValueConstraints", c.Values, func(a sigpolicy.Attribute) *element {
				return group("AttributeTypeAndValue", text("type", a.Type), octets("value", a.Value))
			}))))
}

func algorithms(c sigpolicy.AlgorithmConstraints) *element {
	set := group("algorithmConstraintSet")
	for role, prefix := range []string{"signer", "eeCert", "caCert", "aaCert", "tsaCert"} {
		set.children = append(set.children, sequenceOf(prefix+"AlgorithmConstraints", c[role], func(e sigpolicy.AlgorithmEntry) *element {
			return group("AlgAndLength", text("algID", e.OID), when(e.MinBits > 0, text("minKeyLength", e.MinBits)), extensions("other", e.Extensions))
		}))
	}
	return set
}
