package pki

import (
	"bytes"
	"errors"
	"fmt"
	"math"

	"example.com/archived/internal/ber"
)

// Object identifiers of the extensions of certificates, CRLs and OCSP responses.
const (
	OIDSubjectKeyID         = "2.5.29.14"
	OIDKeyUsage             = "2.5.29.15"
	OIDSubjectAltName       = "2.5.29.17"
	OIDIssuerAltName        = "2.5.29.18"
	OIDBasicConstraints     = "2.5.29.19"
	OIDCRLNumber            = "2.5.29.20"
	OIDReasonCode           = "2.5.29.21"
	OIDInvalidityDate       = "2.5.29.24"
	OIDDeltaCRLIndicator    = "2.5.29.27"
	OIDIssuingDistribution  = "2.5.29.28"
	OIDCertificateIssuer    = "2.5.29.29"
	OIDNameConstraints      = "2.5.29.30"
	OIDDistributionPoints   = "2.5.29.31"
	OIDPolicies             = "2.5.29.32"
	OIDPolicyMappings       = "2.5.29.33"
	OIDAuthorityKeyID       = "2.5.29.35"
	OIDPolicyConstraints    = "2.5.29.36"
	OIDExtKeyUsage          = "2.5.29.37"
	OIDFreshestCRL          = "2.5.29.46"
	OIDInhibitAnyPolicy     = "2.5.29.54"
	OIDNoRevocationData     = "2.5.29.56" // RFC 9608
	OIDExpiredCertsOnCRL    = "2.5.29.60"
	OIDAuthorityInfoAccess  = "1.3.6.1.5.5.7.1.1"
	OIDQCStatements         = "1.3.6.1.5.5.7.1.3"
	OIDOCSPNonce            = "1.3.6.1.5.5.7.48.1.2"
	OIDOCSPNoCheck          = "1.3.6.1.5.5.7.48.1.5"
	OIDArchiveCutoff        = "1.3.6.1.5.5.7.48.1.6"
	OIDCertHash             = "1.3.36.8.3.13"    // Common PKI, Part 4
	OIDValidityAssuredShort = "0.4.0.194121.2.1" // ETSI EN 319 412-1, clause 5.2
)

// Access methods of the authority information access extension.
const (
	AccessOCSP    = "1.3.6.1.5.5.7.48.1"
	AccessIssuers = "1.3.6.1.5.5.7.48.2"
)

// Extension is one extension, undecoded.
type Extension struct {
	OID      string
	Critical bool
	Value    []byte
}

// Marshal encodes the extension.
func (e Extension) Marshal() []byte {
	var critical []byte
	if e.Critical {
		critical = ber.EncodeBool(true)
	}
	return ber.Seq(ber.EncodeOID(e.OID), critical, ber.Encode(ber.OctetString, e.Value))
}

// readTaggedExtensions reads the optional field [n] EXPLICIT Extensions.
func readTaggedExtensions(r *ber.Reader, n byte) []Extension {
	if field := r.Inside(r.Optional(ber.Context(n))); field.More() {
		return readExtensions(field.Enter(ber.Sequence))
	}
	return nil
}

// maxExtensions limits the extensions of one object.
const maxExtensions = 256

func readExtensions(list *ber.Reader) []Extension {
	var all []Extension
	for list.More() {
		r := list.Enter(ber.Sequence)
		all = append(all, Extension{OID: r.OID(), Critical: r.Peek() == ber.Boolean && r.Bool(), Value: r.Octets()})
		if len(all) > maxExtensions {
			list.Fail(fmt.Errorf("more than %d extensions", maxExtensions))
		}
	}
	return all
}

func findExtension(all []Extension, oid string) (Extension, bool) {
	for _, e := range all {
		if e.OID == oid {
			return e, true
		}
	}
	return Extension{}, false
}

// unlimited stands for a count that a certificate does not constrain.
const unlimited = math.MaxInt32

// constraints are what a CA certificate imposes on the path below it.
type constraints struct {
	hasBasicConstraints bool
	// unreadableAltNames matters only where names are constrained.
	unreadableAltNames  bool
	permitted, excluded []generalName
	policyMappings      map[string][]string

	maxPathLength, requireExplicitPolicy, inhibitPolicyMapping, inhibitAnyPolicy int
}

// certificateExtensions are those that we understand. One that restricts the certificate must be
// readable and unambiguous even when it is not marked critical.
var certificateExtensions = map[string]struct {
	read      func(*Certificate, *ber.Reader)
	restricts bool
}{
	OIDBasicConstraints:  {(*Certificate).readBasicConstraints, true},
	OIDKeyUsage:          {(*Certificate).readKeyUsage, true},
	OIDExtKeyUsage:       {(*Certificate).readExtKeyUsage, true},
	OIDNameConstraints:   {(*Certificate).readNameConstraints, true},
	OIDPolicyConstraints: {(*Certificate).readPolicyConstraints, true},
	OIDPolicyMappings:    {(*Certificate).readPolicyMappings, true},
	OIDInhibitAnyPolicy:  {func(c *Certificate, r *ber.Reader) { c.inhibitAnyPolicy = count(r, r.Next(ber.Integer)) }, true},

	OIDPolicies:            {read: (*Certificate).readPolicies},
	OIDSubjectAltName:      {read: (*Certificate).readAltNames},
	OIDAuthorityInfoAccess: {read: (*Certificate).readAccess},
	OIDDistributionPoints:  {read: (*Certificate).readCRLPoints},
	OIDFreshestCRL:         {read: func(c *Certificate, r *ber.Reader) { c.DeltaCRLURLs = urlsOf(readDistributionPoints(r, c.Issuer)) }},
	OIDSubjectKeyID:        {read: func(c *Certificate, r *ber.Reader) { c.SubjectKeyID = r.Octets() }},
	OIDAuthorityKeyID:      {read: func(c *Certificate, r *ber.Reader) { c.AuthorityKeyID = readAuthorityKeyID(r) }},

	OIDIssuerAltName: {}, OIDQCStatements: {}, OIDOCSPNoCheck: {}, OIDNoRevocationData: {}, OIDValidityAssuredShort: {},
}

func (c *Certificate) interpretExtensions() {
	c.KeyUsage = math.MaxUint8
	c.maxPathLength, c.requireExplicitPolicy, c.inhibitPolicyMapping, c.inhibitAnyPolicy = unlimited, unlimited, unlimited, unlimited
	for _, e := range c.Extensions {
		kind, known := certificateExtensions[e.OID]
		first, _ := c.Extension(e.OID)
		switch {
		case !known && e.Critical:
			c.defects = append(c.defects, "an unknown critical extension "+e.OID)
		case kind.restricts && !bytes.Equal(first.Value, e.Value):
			c.defects = append(c.defects, "two different values of extension "+e.OID)
		case kind.read != nil:
			r := ber.NewReader(e.Value)
			if kind.read(c, r); r.Err() != nil && (e.Critical || kind.restricts) {
				c.defects = append(c.defects, fmt.Sprintf("an unreadable extension %s (%v)", e.OID, r.Err()))
			}
		}
	}
}

// count decodes a number that cannot be negative; an absent one is unlimited.
func count(r *ber.Reader, e ber.Element) int {
	if !e.Present() {
		return unlimited
	}
	n, err := e.Int()
	if r.Fail(err); n < 0 {
		r.Fail(errors.New("a count is negative"))
	}
	return n
}

func (c *Certificate) readBasicConstraints(r *ber.Reader) {
	r = r.Enter(ber.Sequence)
	c.hasBasicConstraints, c.IsCA = true, r.Peek() == ber.Boolean && r.Bool()
	c.maxPathLength = count(r, r.Optional(ber.Integer))
}

func (c *Certificate) readKeyUsage(r *ber.Reader) {
	c.KeyUsage = 0
	if bits := r.Bits(); len(bits) > 0 {
		c.KeyUsage = KeyUsage(bits[0])
	}
}

func (c *Certificate) readExtKeyUsage(r *ber.Reader) {
	c.ExtKeyUsage = nil
	for list := r.Enter(ber.Sequence); list.More(); {
		c.ExtKeyUsage = append(c.ExtKeyUsage, list.OID())
	}
}

func (c *Certificate) readPolicies(r *ber.Reader) {
	for list := r.Enter(ber.Sequence); list.More(); {
		if oid := list.Enter(ber.Sequence).OID(); r.Err() == nil {
			c.Policies = append(c.Policies, oid)
		}
	}
}

func (c *Certificate) readPolicyMappings(r *ber.Reader) {
	c.policyMappings = map[string][]string{}
	for list := r.Enter(ber.Sequence); list.More(); {
		pair := list.Enter(ber.Sequence)
		from, to := pair.OID(), pair.OID()
		c.policyMappings[from] = append(c.policyMappings[from], to)
	}
}

func (c *Certificate) readPolicyConstraints(r *ber.Reader) {
	r = r.Enter(ber.Sequence)
	c.requireExplicitPolicy = count(r, r.Optional(ber.ContextPrimitive(0)))
	c.inhibitPolicyMapping = count(r, r.Optional(ber.ContextPrimitive(1)))
	r.Fail(r.End())
}

func (c *Certificate) readAltNames(r *ber.Reader) {
	c.altNames = append(c.altNames, readGeneralNames(r.Enter(ber.Sequence))...)
	c.unreadableAltNames = c.unreadableAltNames || r.Err() != nil
}

func (c *Certificate) readNameConstraints(r *ber.Reader) {
	r = r.Enter(ber.Sequence)
	c.permitted = readSubtrees(r.Inside(r.Optional(ber.Context(0))))
	c.excluded = readSubtrees(r.Inside(r.Optional(ber.Context(1))))
	r.Fail(r.End())
}

func readSubtrees(list *ber.Reader) []generalName {
	var bases []generalName
	for list.More() {
		r := list.Enter(ber.Sequence)
		bases = append(bases, readGeneralName(r))
		// RFC 5280, Section 4.2.1.10: the minimum is zero and there is no maximum.
		if minimum := count(r, r.Optional(ber.ContextPrimitive(0))); minimum != 0 && minimum != unlimited || r.More() {
			r.Fail(errors.New("a subtree has a minimum or maximum"))
		}
	}
	return bases
}

func (c *Certificate) readAccess(r *ber.Reader) {
	for list := r.Enter(ber.Sequence); list.More(); {
		entry := list.Enter(ber.Sequence)
		switch method, location := entry.OID(), readGeneralName(entry); {
		case location.form != formURI:
		case method == AccessOCSP:
			c.OCSPURLs = append(c.OCSPURLs, location.value)
		case method == AccessIssuers:
			c.IssuerURLs = append(c.IssuerURLs, location.value)
		}
	}
}

func (c *Certificate) readCRLPoints(r *ber.Reader) {
	c.distributionPoints = append(c.distributionPoints, readDistributionPoints(r, c.Issuer)...)
	c.CRLURLs = urlsOf(c.distributionPoints)
}

func readAuthorityKeyID(r *ber.Reader) []byte {
	return r.Enter(ber.Sequence).Optional(ber.ContextPrimitive(0)).Body
}
