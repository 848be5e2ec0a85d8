package trustlist

import (
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Statements (ETSI EN 319 412-5) and policies (ETSI TS 101 456) by which a certificate speaks of itself.
const (
	oidCompliance  = "0.4.0.1862.1.1"
	oidDevice      = "0.4.0.1862.1.4"
	oidType        = "0.4.0.1862.1.6"
	oidLegislation = "0.4.0.1862.1.7"

	oidQCPWithDevice = "0.4.0.1456.1.1"
	oidQCP           = "0.4.0.1456.1.2"
)

// regulationStart is when Regulation (EU) No 910/2014 replaced Directive 1999/93/EC.
var regulationStart = time.Date(2016, 6, 30, 22, 0, 0, 0, time.UTC)

// purposes gives each its name in a report, a certificate, a qualifier and a service.
var purposes = []struct{ name, statement, qualifier, service string }{
	{"signature", oidType + ".1", "QCForESig", "ForeSignatures"},
	{"seal", oidType + ".2", "QCForESeal", "ForeSeals"},
	{"website", oidType + ".3", "QCForWSA", "ForWebSiteAuthentication"},
}

// qualifier judges the certificates of one qualified CA during one period.
type qualifier struct {
	// regulation is false under the Directive, which knew only certificates for signatures.
	regulation bool
	purposes   []string
	rules      []rule
	// unclear is set if a rule has a criterion that is not known.
	unclear bool
}

// rule lets the list overrule what certain certificates say (clause 5.5.9.2).
type rule struct {
	applies    criterion
	qualifiers []string
}

type criterion func(*pki.Certificate) bool

// certificate follows ETSI TS 119 615, clauses 4.4 and 4.5.
func (q *qualifier) certificate(c *pki.Certificate) verdict.Qualification {
	var listed []string
	for _, r := range q.rules {
		if r.applies(c) {
			listed = append(listed, r.qualifiers...)
		}
	}
	says := func(qualifiers ...string) bool {
		return slices.ContainsFunc(qualifiers, func(name string) bool { return slices.Contains(listed, name) })
	}
	stated := statements(c)
	claimed := stated[oidCompliance] && !stated[oidLegislation] || stated[oidQCP] || stated[oidQCPWithDevice]
	purpose, single := purposeOf(listed, stated)
	var why string
	switch {
	case q.unclear:
		why = "the list qualifies certificates by a criterion that is not known"
	case says("NotQualified"):
		why = "the list says that such certificates are not qualified"
	case !claimed && !says("QCStatement"):
		why = "neither the certificate nor the list says that it is qualified"
	case !single:
		why = "it is given more than one purpose"
	case q.regulation && !slices.Contains(q.purposes, purposes[purpose].service), !q.regulation && purpose != 0:
		why = "the service was not qualified for " + purposes[purpose].name + " certificates"
	default:
		device := stated[oidDevice] || stated[oidQCPWithDevice] || says("QCWithSSCD", "QCWithQSCD", "QCQSCDManagedOnBehalf")
		return verdict.Qualification{Qualified: true, Purpose: purposes[purpose].name, Device: device && !says("QCNoSSCD", "QCNoQSCD")}
	}
	return verdict.Qualification{Why: why}
}

// purposeOf returns an index into purposes. The list goes before the certificate, and silence means
// signatures.
func purposeOf(listed []string, stated map[string]bool) (purpose int, single bool) {
	var byList, byCertificate []int
	for i, p := range purposes {
		if slices.Contains(listed, p.qualifier) {
			byList = append(byList, i)
		}
		if stated[p.statement] {
			byCertificate = append(byCertificate, i)
		}
	}
	for _, found := range [][]int{byList, byCertificate} {
		if len(found) > 0 {
			return found[0], len(found) == 1
		}
	}
	return 0, true
}

// statements returns the identifiers in the QC statements of c, with those of its policies if it is
// old enough to be qualified by them.
func statements(c *pki.Certificate) map[string]bool {
	stated := map[string]bool{}
	if c.NotBefore.Before(regulationStart) {
		stated[oidQCP], stated[oidQCPWithDevice] = slices.Contains(c.Policies, oidQCP), slices.Contains(c.Policies, oidQCPWithDevice)
	}
	extension, _ := c.Extension(pki.OIDQCStatements)
	for list := ber.NewReader(extension.Value).Enter(ber.Sequence); list.More(); {
		statement := list.Enter(ber.Sequence)
		oid := statement.OID()
		if stated[oid] = true; oid == oidType {
			for types := statement.Enter(ber.Sequence); types.More(); {
				stated[types.OID()] = true
			}
		}
	}
	return stated
}

// readRules goes by local names: the elements are spread over three namespaces.
func (q *qualifier) readRules(qualifications *etree.Element) {
	for _, e := range xmldoc.Elements(qualifications) {
		var r rule
		for _, part := range xmldoc.Elements(e) {
			if part.Tag == "CriteriaList" {
				r.applies = q.criterion(part)
			}
			for _, named := range xmldoc.Elements(part) {
				if part.Tag == "Qualifiers" {
					r.qualifiers = append(r.qualifiers, strings.TrimPrefix(xmldoc.Attr(named, "uri"), extensionPrefix))
				}
			}
		}
		if r.applies == nil {
			q.unclear = true
		} else {
			q.rules = append(q.rules, r)
		}
	}
}

var keyUsageBits = []string{"digitalSignature", "nonRepudiation", "keyEncipherment", "dataEncipherment", "keyAgreement", "keyCertSign", "crlSign", "encipherOnly"}

// criterion follows clause 5.5.9.2.2.
func (q *qualifier) criterion(e *etree.Element) criterion {
	switch e.Tag {
	case "CriteriaList":
		return q.assert(xmldoc.Attr(e, "assert"), e)
	case "KeyUsage":
		return q.assert("all", e)
	case "KeyUsageBit":
		i, want := slices.Index(keyUsageBits, xmldoc.Attr(e, "name")), xmldoc.Text(e) == "true" || xmldoc.Text(e) == "1"
		return func(c *pki.Certificate) bool {
			_, stated := c.Extension(pki.OIDKeyUsage)
			return stated && (i >= 0 && c.KeyUsage&(0x80>>i) != 0) == want
		}
	case "PolicySet":
		return hasAll(e, func(c *pki.Certificate, oid string) bool { return slices.Contains(c.Policies, oid) })
	case "ExtendedKeyUsage":
		return hasAll(e, func(c *pki.Certificate, oid string) bool { return slices.Contains(c.ExtKeyUsage, oid) })
	case "CertSubjectDNAttribute":
		return hasAll(e, func(c *pki.Certificate, oid string) bool { return c.Subject.Get(oid) != "" })
	}
	q.unclear = true
	return func(*pki.Certificate) bool { return false }
}

func (q *qualifier) assert(how string, list *etree.Element) criterion {
	var parts []criterion
	for _, e := range xmldoc.Elements(list) {
		switch e.Tag {
		case "Description":
		case "otherCriteriaList":
			for _, other := range xmldoc.Elements(e) {
				parts = append(parts, q.criterion(other))
			}
		default:
			parts = append(parts, q.criterion(e))
		}
	}
	q.unclear = q.unclear || !slices.Contains([]string{"all", "atLeastOne", "none"}, how)
	return func(c *pki.Certificate) bool {
		if how == "all" {
			return !slices.ContainsFunc(parts, func(met criterion) bool { return !met(c) })
		}
		return slices.ContainsFunc(parts, func(met criterion) bool { return met(c) }) == (how == "atLeastOne")
	}
}

// hasAll is met by a certificate that has every object identifier within e.
func hasAll(e *etree.Element, has func(*pki.Certificate, string) bool) criterion {
	var oids []string
	for inner := range xmldoc.Subtree(e) {
		if inner.Tag == "Identifier" {
			oids = append(oids, ltv.PlainOID(xmldoc.Text(inner)))
		}
	}
	return func(c *pki.Certificate) bool {
		return !slices.ContainsFunc(oids, func(oid string) bool { return !has(c, oid) })
	}
}
