package ber

import (
	"errors"
	"fmt"
	"math/big"
	"time"
)

// MaxElements limits how many elements [Reader.Rest] and [Element.Children] collect. Longer
// lists, such as the entries of a CRL, are walked with [Reader.More].
const MaxElements = 100_000

// Reader walks a run of elements. The first error sticks, and is shared with every reader made
// by [Reader.Enter] or [Reader.Inside]: after it all reads return zero values, so a parser reads
// a whole structure and then asks [Reader.Err] once.
type Reader struct {
	rest []byte
	err  *error
}

// NewReader returns a reader of the elements in data.
func NewReader(data []byte) *Reader { return &Reader{data, new(error)} }

// Reader returns a reader of the elements inside e, with an error state of its own.
func (e Element) Reader() *Reader { return NewReader(nil).Inside(e) }

// Err returns the first error met.
func (r *Reader) Err() error { return *r.err }

// Fail records err, unless it is nil or an error was met before.
func (r *Reader) Fail(err error) {
	if *r.err == nil {
		*r.err = err
	}
}

// More reports whether an element remains and no error was met.
func (r *Reader) More() bool { return len(r.rest) > 0 && *r.err == nil }

// End records an error if an element remains, and returns [Reader.Err].
func (r *Reader) End() error {
	if r.More() {
		r.Fail(fmt.Errorf("an unexpected ASN.1 element with tag %#02x follows", r.rest[0]))
	}
	return r.Err()
}

// Peek returns the tag of the next element, or zero if there is none.
func (r *Reader) Peek() Tag {
	if !r.More() {
		return 0
	}
	return Tag(r.rest[0])
}

// Any reads the next element, whatever its tag.
func (r *Reader) Any() Element {
	if !r.More() {
		r.Fail(errMissing)
		return Element{}
	}
	e, rest, err := Cut(r.rest)
	r.Fail(err)
	r.rest = rest
	return e
}

var errMissing = errors.New("a required ASN.1 element is missing")

// Next reads the next element, which must have the given tag.
func (r *Reader) Next(tag Tag) Element {
	e := r.Any()
	if r.Err() == nil {
		r.Fail(e.want(tag))
	}
	if r.Err() != nil {
		return Element{}
	}
	return e
}

// Optional reads the next element if it has the given tag, and otherwise returns an absent one.
func (r *Reader) Optional(tag Tag) Element {
	if r.Peek() != tag {
		return Element{}
	}
	return r.Any()
}

// Rest reads all remaining elements.
func (r *Reader) Rest() []Element {
	var all []Element
	for r.More() {
		if all = append(all, r.Any()); len(all) > MaxElements {
			r.Fail(fmt.Errorf("an ASN.1 list has more than %d elements", MaxElements))
		}
	}
	if r.Err() != nil {
		return nil
	}
	return all
}

// Enter reads the next element, which must have the given tag, and returns a reader of its inside.
func (r *Reader) Enter(tag Tag) *Reader { return &Reader{r.Next(tag).Body, r.err} }

// Inside returns a reader of the elements inside e that shares the error state of r. For an absent
// element the reader is empty.
func (r *Reader) Inside(e Element) *Reader {
	if e.Present() && e.Tag&Constructed == 0 {
		r.Fail(errPrimitive)
	}
	return &Reader{e.Body, r.err}
}

var errPrimitive = errors.New("found a primitive ASN.1 element where a constructed one belongs")

// OID reads an OBJECT IDENTIFIER in dotted form.
func (r *Reader) OID() string { return decode(r, r.Next(OID), Element.OID) }

// Int reads an INTEGER that fits an int.
func (r *Reader) Int() int { return decode(r, r.Next(Integer), Element.Int) }

// BigInt reads an INTEGER; nil after an error.
func (r *Reader) BigInt() *big.Int { return decode(r, r.Next(Integer), Element.BigInt) }

// Bool reads a BOOLEAN.
func (r *Reader) Bool() bool { return decode(r, r.Next(Boolean), Element.Bool) }

// Octets reads an OCTET STRING, whole or in pieces.
func (r *Reader) Octets() []byte {
	return decode(r, r.Next(OctetString|r.Peek()&Constructed), Element.Octets)
}

// Bits reads a BIT STRING; see [Element.Bits].
func (r *Reader) Bits() []byte { return decode(r, r.Next(BitString), Element.Bits) }

// Time reads a UTCTime or GeneralizedTime.
func (r *Reader) Time() time.Time { return decode(r, r.Any(), Element.Time) }

// Text reads a string of any type.
func (r *Reader) Text() string { return decode(r, r.Any(), Element.Text) }

func decode[T any](r *Reader, e Element, value func(Element) (T, error)) (v T) {
	if r.Err() == nil {
		var err error
		v, err = value(e)
		r.Fail(err)
	}
	return v
}
