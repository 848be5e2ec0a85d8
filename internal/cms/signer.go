package cms

import (
	"fmt"
	"math/big"

	"example.com/archived/internal/ber"
)

// Attribute types of RFC 5652, Section 11.
const (
	OIDContentType      = "1.2.840.113549.1.9.3"
	OIDMessageDigest    = "1.2.840.113549.1.9.4"
	OIDSigningTime      = "1.2.840.113549.1.9.5"
	OIDCountersignature = "1.2.840.113549.1.9.6"
)

// Signer is a SignerInfo. It names its certificate by Issuer and Serial, or else by KeyID.
type Signer struct {
	Version            int
	Issuer             []byte // an encoded Name
	Serial             *big.Int
	KeyID              []byte
	DigestAlgorithm    Algorithm
	SignatureAlgorithm Algorithm
	Signature          []byte
	Signed, Unsigned   Attributes
	// RawSigned is the signedAttrs element with its [0] tag; absent if there is none.
	RawSigned ber.Element
	// Fields are the stored elements from version to signature.
	Fields []ber.Element

	stored, unsigned ber.Element
}

// Attribute is one signed or unsigned attribute.
type Attribute struct {
	ber.Element
	Type      string
	RawType   ber.Element
	RawValues ber.Element // the SET
	Values    []ber.Element
}

// Attributes is a list of attributes in stored order.
type Attributes []Attribute

// Values returns the values of all attributes of one type.
func (as Attributes) Values(oid string) []ber.Element {
	var values []ber.Element
	for _, a := range as {
		if a.Type == oid {
			values = append(values, a.Values...)
		}
	}
	return values
}

// Has reports whether an attribute of any of the given types has a value.
func (as Attributes) Has(oids ...string) bool {
	for _, oid := range oids {
		if len(as.Values(oid)) > 0 {
			return true
		}
	}
	return false
}

// ParseSigner reads a SignerInfo, such as the value of a countersignature attribute.
func ParseSigner(e ber.Element) (*Signer, error) {
	s := &Signer{stored: e}
	r := ber.NewReader(e.Raw).Enter(ber.Sequence)
	s.Version = r.Int()
	if r.Peek() == ber.Sequence {
		id := r.Enter(ber.Sequence)
		s.Issuer, s.Serial = id.Next(ber.Sequence).Raw, id.BigInt()
	} else {
		var err error
		s.KeyID, err = r.Next(ber.ContextPrimitive(0) | r.Peek()&ber.Constructed).Octets()
		r.Fail(err)
	}
	s.DigestAlgorithm = ReadAlgorithm(r)
	s.RawSigned = r.Optional(ber.Context(0))
	s.SignatureAlgorithm = ReadAlgorithm(r)
	s.Signature = r.Octets()
	s.unsigned = r.Optional(ber.Context(1))
	s.Signed, s.Unsigned = readAttributes(r.Inside(s.RawSigned)), readAttributes(r.Inside(s.unsigned))
	s.Fields = r.Inside(e).Rest()
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("in a SignerInfo: %w", err)
	}
	if s.unsigned.Present() {
		s.Fields = s.Fields[:len(s.Fields)-1]
	}
	return s, nil
}

func readAttributes(r *ber.Reader) Attributes {
	var list Attributes
	for count := 0; r.More(); {
		a, err := parseAttribute(r.Any().Raw)
		r.Fail(err)
		list = append(list, a)
		if count += 1 + len(a.Values); count > MaxAttributes {
			r.Fail(fmt.Errorf("%w: a signer has more than %d attributes and values", ErrUnsupported, MaxAttributes))
		}
	}
	return list
}

func parseAttribute(raw []byte) (Attribute, error) {
	outer := ber.NewReader(raw)
	a := Attribute{Element: outer.Next(ber.Sequence)}
	r := outer.Inside(a.Element)
	a.RawType, a.RawValues = r.Next(ber.OID), r.Next(ber.Set)
	a.Values = r.Inside(a.RawValues).Rest()
	oid, err := a.RawType.OID()
	r.Fail(err)
	a.Type = oid
	return a, r.End()
}

// EncodeAttribute returns an attribute with one encoded value.
func EncodeAttribute(oid string, value []byte) []byte {
	return ber.Seq(ber.EncodeOID(oid), ber.Encode(ber.Set, value))
}

// WithValues returns the attribute with other encoded values, and the rest of it as stored.
func (a Attribute) WithValues(values ...[]byte) (Attribute, error) {
	return parseAttribute(rewrap(a.Element, ber.Sequence, a.RawType.Raw, rewrap(a.RawValues, ber.Set, values...)))
}

// AddUnsigned appends an unsigned attribute. It does not sort, because an archive time-stamp may
// cover the order.
func (s *Signer) AddUnsigned(oid string, value []byte) error {
	a, err := parseAttribute(EncodeAttribute(oid, value))
	if err == nil {
		s.Unsigned = append(s.Unsigned, a)
	}
	return err
}

// ReplaceUnsigned replaces one value of one unsigned attribute, both given by position.
func (s *Signer) ReplaceUnsigned(attribute, value int, raw []byte) error {
	values := Raws(s.Unsigned[attribute].Values)
	values[value] = raw
	a, err := s.Unsigned[attribute].WithValues(values...)
	if err == nil {
		s.Unsigned[attribute] = a
	}
	return err
}

// Bytes returns the SignerInfo with its edits.
func (s *Signer) Bytes() []byte {
	parts := Raws(s.Fields)
	if s.unsigned.Present() || len(s.Unsigned) > 0 {
		attributes := make([][]byte, len(s.Unsigned))
		for i, a := range s.Unsigned {
			attributes[i] = a.Raw
		}
		parts = append(parts, rewrap(s.unsigned, ber.Context(1), attributes...))
	}
	return rewrap(s.stored, ber.Sequence, parts...)
}

// Raws returns the stored bytes of each element.
func Raws(elements []ber.Element) [][]byte {
	raws := make([][]byte, len(elements))
	for i, e := range elements {
		raws[i] = e.Raw
	}
	return raws
}
