package ber

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"math/big"
	"math/bits"
	"slices"
	"time"
)

// AppendHeader appends a tag and the shortest definite form of length.
func AppendHeader(out []byte, tag Tag, length int64) []byte {
	if length < 0x80 {
		return append(out, byte(tag), byte(length))
	}
	count := (bits.Len64(uint64(length)) + 7) / 8
	out = append(out, byte(tag), 0x80|byte(count))
	for i := count - 1; i >= 0; i-- {
		out = append(out, byte(length>>(8*i)))
	}
	return out
}

// Encode returns the element whose contents are parts, joined. A nil part adds nothing, which
// suits optional fields.
func Encode(tag Tag, parts ...[]byte) []byte {
	length := 0
	for _, p := range parts {
		length += len(p)
	}
	out := AppendHeader(make([]byte, 0, length+6), tag, int64(length))
	for _, p := range parts {
		out = append(out, p...)
	}
	return out
}

// Seq returns a SEQUENCE of encoded elements.
func Seq(parts ...[]byte) []byte { return Encode(Sequence, parts...) }

// SetOf returns a SET OF encoded elements under the given tag, sorted as X.690, clause 11.6 asks.
func SetOf(tag Tag, members ...[]byte) []byte {
	members = slices.Clone(members)
	slices.SortStableFunc(members, bytes.Compare)
	return Encode(tag, members...)
}

// ParseOID encodes an OBJECT IDENTIFIER given in dotted form.
func ParseOID(dotted string) ([]byte, error) {
	oid, err := x509.ParseOID(dotted)
	if err != nil {
		return nil, fmt.Errorf("%q is not an object identifier such as 1.2.3.4", dotted)
	}
	body, err := oid.MarshalBinary()
	return Encode(OID, body), err
}

// EncodeOID is [ParseOID] for constants and for identifiers that this package decoded. It panics
// on anything else.
func EncodeOID(dotted string) []byte {
	der, err := ParseOID(dotted)
	if err != nil {
		panic(err)
	}
	return der
}

// EncodeInt returns an INTEGER.
func EncodeInt(n int64) []byte { return EncodeBigInt(big.NewInt(n)) }

// EncodeBigInt returns an INTEGER.
func EncodeBigInt(n *big.Int) []byte {
	if n.Sign() >= 0 {
		return Encode(Integer, n.FillBytes(make([]byte, n.BitLen()/8+1)))
	}
	complement := new(big.Int).Not(n)
	body := complement.FillBytes(make([]byte, complement.BitLen()/8+1))
	for i := range body {
		body[i] ^= 0xff
	}
	return Encode(Integer, body)
}

// EncodeBool returns a BOOLEAN.
func EncodeBool(v bool) []byte {
	if v {
		return []byte{byte(Boolean), 1, 0xff}
	}
	return []byte{byte(Boolean), 1, 0}
}

// EncodeBits returns a BIT STRING of whole bytes.
func EncodeBits(data []byte) []byte { return Encode(BitString, []byte{0}, data) }

// EncodeTime returns a UTCTime for the years 1950 to 2049 and otherwise a GeneralizedTime, in
// whole seconds (RFC 5280, Section 4.1.2.5; RFC 5652, Section 11.3).
func EncodeTime(t time.Time) []byte {
	if t = t.UTC(); t.Year() >= 1950 && t.Year() < 2050 {
		return Encode(UTCTime, []byte(t.Format("060102150405Z")))
	}
	return EncodeGeneralizedTime(t.Truncate(time.Second))
}

// EncodeGeneralizedTime returns a GeneralizedTime in UTC, with any fraction of a second.
func EncodeGeneralizedTime(t time.Time) []byte {
	return Encode(GeneralizedTime, []byte(t.UTC().Format("20060102150405.999999999Z")))
}

// Retag returns a copy of an encoded element under another tag.
func Retag(tag Tag, raw []byte) []byte { return append([]byte{byte(tag)}, raw[1:]...) }

// DER re-encodes e with definite, shortest lengths, whole OCTET STRINGs and sorted SETs. It is for
// the few digests that standards define over DER rather than over the stored bytes. A SET under an
// IMPLICIT tag cannot be recognised, and keeps its order.
// An element that needs no change is returned as it is, not copied.
func (e Element) DER() ([]byte, error) {
	if e.isDER(0) {
		return e.Raw, nil
	}
	return e.der(0)
}

func (e Element) isDER(depth int) bool {
	var header [10]byte
	shortest := AppendHeader(header[:0], e.Tag, int64(len(e.Body)))
	if depth >= MaxDepth || e.Tag == OctetString|Constructed || !bytes.HasPrefix(e.Raw, shortest) || len(e.Raw) != len(shortest)+len(e.Body) {
		return false
	}
	var previous []byte
	for rest := e.Body; e.Tag&Constructed != 0 && len(rest) > 0; {
		child, after, err := Cut(rest)
		if err != nil || !child.isDER(depth+1) || e.Tag == Set && bytes.Compare(previous, child.Raw) > 0 {
			return false
		}
		previous, rest = child.Raw, after
	}
	return true
}

func (e Element) der(depth int) ([]byte, error) {
	switch {
	case depth >= MaxDepth:
		return nil, ErrTooDeep
	case e.Tag&0x1f == 0x1f:
		return e.Raw, nil
	case e.Tag&Constructed == 0:
		return Encode(e.Tag, e.Body), nil
	case e.Tag == OctetString|Constructed:
		body, err := e.Octets()
		return Encode(OctetString, body), err
	}
	children, err := e.Children()
	parts := make([][]byte, len(children))
	for i := 0; i < len(children) && err == nil; i++ {
		parts[i], err = children[i].der(depth + 1)
	}
	if e.Tag == Set {
		return SetOf(Set, parts...), err
	}
	return Encode(e.Tag, parts...), err
}
