// Package ber reads ASN.1 encodings (ITU-T X.690) by slicing them, so that every element keeps the
// exact bytes that a signature or time-stamp covers. It accepts what old signers wrote: indefinite
// and non-minimal lengths, and strings in pieces. What it writes is DER.
// Start with [NewReader] to read and [Encode] to write.
package ber

import (
	"errors"
	"fmt"
	"math"
)

// MaxDepth limits how deeply indefinite lengths and strings in pieces may nest.
const MaxDepth = 64

// MaxHeader is the most bytes that the tag and length of one element can take.
const MaxHeader = 1 + maxTagNumberBytes + 1 + 126

const maxTagNumberBytes = 4

// Tag is the first identifier octet of an element: class, form and number. Numbers above 30, which
// no signature format uses, all read as 31.
type Tag byte

// The universal tags, and the bit that marks the constructed form.
const (
	Boolean         Tag = 0x01
	Integer         Tag = 0x02
	BitString       Tag = 0x03
	OctetString     Tag = 0x04
	Null            Tag = 0x05
	OID             Tag = 0x06
	Enumerated      Tag = 0x0a
	UTF8String      Tag = 0x0c
	NumericString   Tag = 0x12
	PrintableString Tag = 0x13
	T61String       Tag = 0x14
	IA5String       Tag = 0x16
	UTCTime         Tag = 0x17
	GeneralizedTime Tag = 0x18
	VisibleString   Tag = 0x1a
	GeneralString   Tag = 0x1b
	UniversalString Tag = 0x1c
	BMPString       Tag = 0x1e
	Sequence        Tag = 0x30
	Set             Tag = 0x31

	Constructed Tag = 0x20
)

// Context returns the tag [n] in constructed form, as for EXPLICIT tags and IMPLICIT sequences.
func Context(n byte) Tag { return Tag(0xa0 | n) }

// ContextPrimitive returns the tag [n] in primitive form, as for IMPLICIT strings and integers.
func ContextPrimitive(n byte) Tag { return Tag(0x80 | n) }

// Errors in the framing of elements.
var (
	ErrTruncated = errors.New("an ASN.1 element is cut short")
	ErrTooDeep   = fmt.Errorf("ASN.1 elements are nested more than %d deep", MaxDepth)
)

// Indefinite is the [Header.Length] of an element that ends with two zero bytes.
const Indefinite = -1

// Header is the tag and length that start an element.
type Header struct {
	Tag    Tag
	Size   int   // of the tag and length themselves
	Length int64 // of the contents, or Indefinite
}

// ParseHeader reads the header at the start of data, which need not hold the contents.
func ParseHeader(data []byte) (Header, error) {
	if len(data) < 2 {
		return Header{}, ErrTruncated
	}
	if data[0] == 0 {
		return Header{}, errors.New("an ASN.1 end-of-contents mark stands where an element should")
	}
	h := Header{Tag: Tag(data[0]), Size: 1}
	for more := h.Tag&0x1f == 0x1f; more; h.Size++ {
		if h.Size > maxTagNumberBytes {
			return Header{}, errors.New("an ASN.1 tag number is too large")
		}
		if h.Size+1 >= len(data) {
			return Header{}, ErrTruncated
		}
		more = data[h.Size]&0x80 != 0
	}
	err := h.readLength(data[h.Size:])
	return h, err
}

// readLength follows X.690, clause 8.1.3.
func (h *Header) readLength(data []byte) error {
	first, count := data[0], int(data[0]&0x7f)
	h.Size++
	switch {
	case first < 0x80:
		h.Length = int64(first)
	case first == 0xff, first == 0x80 && h.Tag&Constructed == 0:
		return errors.New("an ASN.1 length is malformed")
	case first == 0x80:
		h.Length = Indefinite
	case count >= len(data):
		return ErrTruncated
	default:
		for _, b := range data[1 : 1+count] {
			if h.Length > math.MaxInt64>>9 {
				return errors.New("an ASN.1 length is too large")
			}
			h.Length = h.Length<<8 | int64(b)
		}
		h.Size += count
	}
	return nil
}

// Element is one encoded value. Both slices point into the input. The zero value stands for an
// absent element.
type Element struct {
	Tag  Tag
	Raw  []byte // everything: tag, length, contents and any end-of-contents mark
	Body []byte // the contents alone
}

// Present reports whether e is an element rather than the zero value.
func (e Element) Present() bool { return e.Raw != nil }

// Parse reads data as exactly one element.
func Parse(data []byte) (Element, error) {
	e, rest, err := Cut(data)
	if err == nil && len(rest) > 0 {
		return Element{}, fmt.Errorf("%d bytes follow the ASN.1 element", len(rest))
	}
	return e, err
}

// Cut reads the first element of data and returns what follows it.
func Cut(data []byte) (e Element, rest []byte, err error) { return cut(data, 0) }

func cut(data []byte, depth int) (Element, []byte, error) {
	h, err := ParseHeader(data)
	if err != nil {
		return Element{}, nil, err
	}
	if h.Length > int64(len(data)-h.Size) {
		return Element{}, nil, ErrTruncated
	}
	if h.Length != Indefinite {
		end := h.Size + int(h.Length)
		return Element{h.Tag, data[:end:end], data[h.Size:end:end]}, data[end:], nil
	}
	if depth >= MaxDepth {
		return Element{}, nil, ErrTooDeep
	}
	rest := data[h.Size:]
	for len(rest) < 2 || rest[0] != 0 || rest[1] != 0 {
		if _, rest, err = cut(rest, depth+1); err != nil {
			return Element{}, nil, err
		}
	}
	end := len(data) - len(rest)
	return Element{h.Tag, data[: end+2 : end+2], data[h.Size:end:end]}, rest[2:], nil
}

// Children returns the elements inside a constructed element; none for an absent one.
func (e Element) Children() ([]Element, error) {
	r := e.Reader()
	children := r.Rest()
	return children, r.Err()
}

func (e Element) want(tag Tag) error {
	if e.Tag != tag {
		return fmt.Errorf("found ASN.1 tag %#02x where %#02x belongs", byte(e.Tag), byte(tag))
	}
	return nil
}
