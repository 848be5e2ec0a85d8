package ber

import (
	"crypto/x509"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strings"
	"time"
	"unicode/utf16"
	"unicode/utf8"
)

// Apart from Time and Text, the methods in this file ignore the tag, so they serve IMPLICIT tags too.

const maxOIDBytes = 256

// OID decodes an OBJECT IDENTIFIER into dotted form.
func (e Element) OID() (string, error) {
	var oid x509.OID
	if len(e.Body) > maxOIDBytes || oid.UnmarshalBinary(e.Body) != nil {
		return "", errors.New("an object identifier is malformed")
	}
	return oid.String(), nil
}

// BigInt decodes an INTEGER, which may be negative or padded.
func (e Element) BigInt() (*big.Int, error) {
	if len(e.Body) == 0 {
		return nil, errors.New("an integer is empty")
	}
	n := new(big.Int).SetBytes(e.Body)
	if e.Body[0]&0x80 != 0 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(len(e.Body))*8))
	}
	return n, nil
}

// Int decodes an INTEGER or ENUMERATED that fits 32 bits.
func (e Element) Int() (int, error) {
	n, err := e.BigInt()
	if err != nil {
		return 0, err
	}
	if !n.IsInt64() || n.Int64() > math.MaxInt32 || n.Int64() < math.MinInt32 {
		return 0, errors.New("an integer is out of range")
	}
	return int(n.Int64()), nil
}

// Bool decodes a BOOLEAN; any value but zero is true.
func (e Element) Bool() (bool, error) {
	if len(e.Body) != 1 {
		return false, errors.New("a boolean is malformed")
	}
	return e.Body[0] != 0, nil
}

// Bits returns the bytes of a BIT STRING, without the leading count of unused bits.
func (e Element) Bits() ([]byte, error) {
	if len(e.Body) == 0 || e.Body[0] > 7 || len(e.Body) == 1 && e.Body[0] != 0 {
		return nil, errors.New("a bit string is malformed")
	}
	return e.Body[1:], nil
}

// Octets returns the bytes of an OCTET STRING. One in pieces is joined into a new slice.
func (e Element) Octets() ([]byte, error) {
	if e.Tag&Constructed == 0 {
		return e.Body, nil
	}
	return appendPieces(make([]byte, 0, len(e.Body)), e, 0)
}

func appendPieces(out []byte, e Element, depth int) ([]byte, error) {
	if depth >= MaxDepth {
		return nil, ErrTooDeep
	}
	r := e.Reader()
	for r.More() {
		if r.Peek() == OctetString|Constructed {
			var err error
			out, err = appendPieces(out, r.Any(), depth+1)
			r.Fail(err)
		} else {
			out = append(out, r.Next(OctetString).Body...)
		}
	}
	return out, r.Err()
}

// Time decodes a UTCTime or GeneralizedTime into UTC. Seconds may be absent or have a fraction,
// and the zone may be an offset. A local time, which names no instant, is refused.
func (e Element) Time() (time.Time, error) {
	text := string(e.Body)
	switch {
	case e.Tag == UTCTime && text >= "50": // RFC 5280, Section 4.1.2.5.1
		text = "19" + text
	case e.Tag == UTCTime:
		text = "20" + text
	case e.Tag != GeneralizedTime:
		return time.Time{}, e.want(GeneralizedTime)
	}
	for _, layout := range []string{"20060102150405Z0700", "200601021504Z0700", "20060102150405Z07"} {
		if t, err := time.Parse(layout, text); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("the time %.40q is malformed", e.Body)
}

// Text decodes a string of any type into valid UTF-8. It does not enforce the type's alphabet,
// and reads bytes that are not UTF-8 in a one-byte type as Latin-1.
func (e Element) Text() (string, error) {
	body, err := e.Octets()
	if err != nil {
		return "", err
	}
	switch e.Tag &^ Constructed {
	case UTF8String:
		return strings.ToValidUTF8(string(body), string(utf8.RuneError)), nil
	case NumericString, PrintableString, T61String, IA5String, VisibleString, GeneralString:
		if utf8.Valid(body) {
			return string(body), nil
		}
		return decodeUnits(body, 1, func(b []byte) rune { return rune(b[0]) })
	case UniversalString:
		return decodeUnits(body, 4, func(b []byte) rune { return rune(min(binary.BigEndian.Uint32(b), math.MaxInt32)) })
	case BMPString:
		return decodeUnits(body, 2, func(b []byte) rune { return rune(binary.BigEndian.Uint16(b)) })
	}
	return "", e.want(UTF8String)
}

func decodeUnits(body []byte, width int, unit func([]byte) rune) (string, error) {
	if len(body)%width != 0 {
		return "", errors.New("a string ends within a character")
	}
	runes := make([]rune, 0, len(body)/width)
	for ; len(body) > 0; body = body[width:] {
		r, last := unit(body), len(runes)-1
		if last >= 0 && utf16.DecodeRune(runes[last], r) != utf8.RuneError {
			runes[last] = utf16.DecodeRune(runes[last], r)
		} else {
			runes = append(runes, r)
		}
	}
	return string(runes), nil
}
