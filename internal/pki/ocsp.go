package pki

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"example.com/archived/internal/ber"
)

const oidBasicOCSP = "1.3.6.1.5.5.7.48.1.1"

// OCSPResponse is a successful OCSP response (RFC 6960, Section 4.2).
type OCSPResponse struct {
	// Raw is the encoding that was read: an OCSPResponse, or the bare BasicOCSPResponse that
	// CAdES stores. Basic is always the latter.
	Raw, Basic []byte
	signed
	// ResponderID is that field as encoded.
	ResponderID  []byte
	ProducedAt   time.Time
	Certificates []*Certificate
	Extensions   []Extension

	responderName Name
	responderKey  []byte
	answers       []ocspAnswer
}

// ocspAnswer is one SingleResponse.
type ocspAnswer struct {
	id CertID
	Revocation
	unknown                bool
	thisUpdate, nextUpdate time.Time
	extensions             []Extension
}

// CertID names a certificate in OCSP (RFC 6960, Section 4.1.1).
type CertID struct {
	// Hash is zero if its algorithm is unknown.
	Hash              Hash
	NameHash, KeyHash []byte
	Serial            *big.Int
}

// NewCertID names c with the given hash.
func NewCertID(h Hash, c, issuer *Certificate) CertID {
	return CertID{h, h.Sum(c.Issuer.Raw), h.Sum(issuer.PublicKey.Value), c.Serial}
}

// Marshal encodes id. Responders that compare bytes expect the NULL parameter.
func (id CertID) Marshal() []byte {
	return ber.Seq(marshalAlgorithm(id.Hash.OID(), null),
		ber.Encode(ber.OctetString, id.NameHash), ber.Encode(ber.OctetString, id.KeyHash), ber.EncodeBigInt(id.Serial))
}

// ReadCertID reads a CertID.
func ReadCertID(r *ber.Reader) CertID {
	r = r.Enter(ber.Sequence)
	h, _ := ParseHash(r.Next(ber.Sequence).Raw)
	return CertID{Hash: h, NameHash: r.Octets(), KeyHash: r.Octets(), Serial: r.BigInt()}
}

// NamesIssuer reports whether id is that of some certificate from issuer.
func (id CertID) NamesIssuer(issuer *Certificate) bool { return id.from(issuer.Subject, issuer) }

func (id CertID) from(name Name, issuer *Certificate) bool {
	return id.Hash != 0 && bytes.Equal(id.NameHash, id.Hash.Sum(name.Raw)) &&
		bytes.Equal(id.KeyHash, id.Hash.Sum(issuer.PublicKey.Value))
}

// names reports whether id is that of c. The issuer's name may be encoded differently in the two
// certificates, and clients hash either.
func (id CertID) names(c, issuer *Certificate) bool {
	return id.Serial.Cmp(c.Serial) == 0 && (id.from(c.Issuer, issuer) || id.NamesIssuer(issuer))
}

var ocspRefusals = map[int]string{
	1: "malformed request", 2: "internal error", 3: "try later", 5: "signature required", 6: "unauthorised",
}

// OCSPRefusal is the error for a response that holds only a status other than success.
type OCSPRefusal int

func (e OCSPRefusal) Error() string {
	return fmt.Sprintf("the OCSP responder gave no answer (status %d, %s)", int(e), ocspRefusals[int(e)])
}

// ParseOCSP reads an OCSPResponse or a BasicOCSPResponse. The result points into der.
func ParseOCSP(der []byte) (*OCSPResponse, error) {
	o := &OCSPResponse{Raw: der, Basic: der}
	outer := ber.NewReader(der)
	if r := outer.Enter(ber.Sequence); r.Peek() == ber.Enumerated {
		if status := count(r, r.Any()); status != 0 && r.Err() == nil {
			return nil, OCSPRefusal(status)
		}
		r = r.Enter(ber.Context(0)).Enter(ber.Sequence)
		if kind := r.OID(); kind != oidBasicOCSP {
			r.Fail(fmt.Errorf("response type %s is %w", kind, ErrUnsupported))
		}
		o.Basic = r.Octets()
	}
	if outer.End() == nil {
		outer.Fail(o.parseBasic())
	}
	if outer.Err() != nil {
		return nil, fmt.Errorf("not a readable OCSP response: %w", outer.Err())
	}
	return o, nil
}

func (o *OCSPResponse) parseBasic() error {
	outer := ber.NewReader(o.Basic)
	envelope := outer.Enter(ber.Sequence)
	r := o.read(envelope, o.Basic)
	r.Optional(ber.Context(0))
	responder := r.Any()
	switch o.ResponderID = responder.Raw; responder.Tag {
	case ber.Context(1):
		o.responderName = readName(r.Inside(responder))
	case ber.Context(2):
		o.responderKey = r.Inside(responder).Octets()
	default:
		r.Fail(errors.New("the responder is not named"))
	}
	o.ProducedAt = r.Time()
	for list := r.Enter(ber.Sequence); list.More(); {
		o.answers = append(o.answers, readAnswer(list.Enter(ber.Sequence)))
	}
	o.Extensions = readTaggedExtensions(r, 1)
	if field := envelope.Inside(envelope.Optional(ber.Context(0))); field.More() {
		for _, e := range field.Enter(ber.Sequence).Rest() {
			// An unreadable extra does no harm; if it was the responder's, no signer is found.
			if c, err := ParseCertificate(e.Raw); err == nil {
				o.Certificates = append(o.Certificates, c)
			}
		}
	}
	return finish(r, envelope, outer)
}

func readAnswer(r *ber.Reader) ocspAnswer {
	a := ocspAnswer{id: ReadCertID(r)}
	switch status := r.Any(); status.Tag {
	case ber.ContextPrimitive(0):
	case ber.Context(1):
		info := r.Inside(status)
		a.Revocation = Revocation{Revoked: true, RevokedAt: info.Time(), Reason: parseReason(info.Optional(ber.Context(0)).Body)}
	default:
		a.unknown = true
	}
	a.thisUpdate = r.Time()
	if next := r.Inside(r.Optional(ber.Context(0))); next.More() {
		a.nextUpdate = next.Time()
	}
	a.extensions = readTaggedExtensions(r, 1)
	r.Fail(r.End())
	return a
}

// Full returns the response as an OCSPResponse, which XAdES stores.
func (o *OCSPResponse) Full() []byte {
	if len(o.Raw) != len(o.Basic) {
		return o.Raw
	}
	return ber.Seq(ber.Encode(ber.Enumerated, []byte{0}),
		ber.Encode(ber.Context(0), ber.Seq(ber.EncodeOID(oidBasicOCSP), ber.Encode(ber.OctetString, o.Basic))))
}

// Concerns reports whether the response holds an answer about c. It checks no signature.
func (o *OCSPResponse) Concerns(c, issuer *Certificate) bool {
	return slices.ContainsFunc(o.answers, func(a ocspAnswer) bool { return a.id.names(c, issuer) })
}

// namesResponder reports whether the ResponderID fits c. It only selects candidates, whose
// signature is then checked, so its use of SHA-1 carries no weight.
func (o *OCSPResponse) namesResponder(c *Certificate) bool {
	if o.responderKey == nil {
		return o.responderName.Equal(c.Subject)
	}
	return slices.Contains(c.responderKeyIDs(), string(o.responderKey))
}

// responderKeyIDs returns the standard KeyHash, and the key identifier that some responders send.
func (c *Certificate) responderKeyIDs() []string {
	return slices.Compact([]string{string(SHA1.Sum(c.PublicKey.Value)), string(c.SubjectKeyID)})
}

// interpret reads the extensions that bear on an answer about c. It returns the earliest expiry
// of the certificates that the responder is shown to remember; zero if that is not shown.
func (o *OCSPResponse) interpret(a ocspAnswer, c *Certificate) (remembersFrom time.Time, err error) {
	for _, e := range slices.Concat(o.Extensions, a.extensions) {
		r := ber.NewReader(e.Value)
		switch e.OID {
		case OIDArchiveCutoff: // RFC 6960, Section 4.4.4
			remembersFrom = earliest(remembersFrom, r.Time())
		case OIDCertHash:
			fields := r.Enter(ber.Sequence)
			h, err := ParseHash(fields.Next(ber.Sequence).Raw)
			if r.Fail(err); r.Err() != nil {
				break
			}
			if !bytes.Equal(fields.Octets(), h.Sum(c.Raw)) && !a.Revoked {
				return time.Time{}, errors.New("its certHash is that of another certificate")
			}
			remembersFrom = earliest(remembersFrom, c.NotAfter)
		case OIDOCSPNonce, OIDReasonCode, OIDInvalidityDate:
		default:
			r.Fail(ErrUnsupported)
		}
		if r.Err() != nil && e.Critical {
			return time.Time{}, fmt.Errorf("its critical extension %s cannot be processed (%w)", e.OID, r.Err())
		}
	}
	return remembersFrom, nil
}

func (o *OCSPResponse) String() string { return "the OCSP response from " + stamp(o.ProducedAt) }
