package pdf

import (
	"time"

	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"
)

// Span is the bytes from Start up to End.
type Span struct{ Start, End int64 }

// Revision is the document as one cross-reference section and those before it define it
// (clause 7.5.6).
type Revision struct {
	File *File
	// Offset is where its own section starts.
	Offset  int64
	Trailer Dict
	// Limit makes it a fault to use an object that does not end by there. It starts as File.Size.
	Limit int64

	entries  map[int]entry
	sections []Span
	previous *Revision
}

// Encrypted reports whether strings and streams are encrypted. None is ever decrypted.
func (r *Revision) Encrypted() bool { return r.Trailer["Encrypt"] != nil }

// Catalog returns the root of the document. The older section of a linearised file has none.
func (r *Revision) Catalog() Dict { return r.Dict(r.Trailer["Root"]) }

// Object returns the object that v refers to; nil if v is no reference or the object is absent.
func (r *Revision) Object(v Value) *Object {
	ref, ok := v.(Ref)
	if !ok {
		return nil
	}
	o := r.numbered(int(ref.ObjectNumber))
	if o != nil && o.generation != int(ref.GenerationNumber) {
		r.File.failf("object %d is not of the generation that is referred to", o.Number)
	}
	return o
}

func (r *Revision) find(n int) entry {
	for ; r != nil; r = r.previous {
		if e, ok := r.entries[n]; ok {
			return e
		}
	}
	return entry{}
}

func (r *Revision) numbered(n int) (o *Object) {
	switch e := r.find(n); {
	case e == entry{} || !r.File.spend(1):
		return nil
	case e.offset != 0:
		o = r.File.ObjectAt(e.offset)
	case r.find(e.pack).offset != 0:
		if members := r.unpack(r.numbered(e.pack)); e.index >= 0 && e.index < len(members) {
			o = members[e.index]
		}
	}
	if o == nil || o.Number != n || o.End > r.Limit {
		r.File.failf("object %d is not where the cross-reference section says", n)
		return nil
	}
	return o
}

// Empty reports whether the revision's own section lists no object.
func (r *Revision) Empty() bool {
	for _, e := range r.entries {
		if e != (entry{}) {
			return false
		}
	}
	return true
}

// Added returns the bytes that the revision's own section accounts for: itself and the objects that
// it lists from the given offset on. One of those that breaks the syntax is a fault.
func (r *Revision) Added(from int64) []Span {
	spans := append([]Span(nil), r.sections...)
	for n, e := range r.entries {
		if e.offset < from && (e.pack == 0 || r.find(e.pack).offset < from) {
			continue
		}
		switch o := r.numbered(n); {
		case o == nil:
		case o.Lax:
			r.File.failf("object %d is malformed", n)
		case o.Offset != 0:
			spans = append(spans, Span{o.Offset, r.End(o)})
		}
	}
	return spans
}

// Resolve returns v, or if it is a reference, the value referred to.
func (r *Revision) Resolve(v Value) Value {
	if _, ok := v.(Ref); !ok {
		return v
	}
	if o := r.Object(v); o != nil {
		return o.Value
	}
	return nil
}

// Dict resolves v to a dictionary, which is nil if v is something else.
func (r *Revision) Dict(v Value) Dict {
	d, _ := r.Resolve(v).(Dict)
	return d
}

// Array resolves v to an array, which is nil if v is something else.
func (r *Revision) Array(v Value) Array {
	a, _ := r.Resolve(v).(Array)
	return a
}

// Name resolves v to a name, which is empty if v is something else.
func (r *Revision) Name(v Value) string { return Name(r.Resolve(v)) }

// Ints resolves v to an array of integers; nil if it is anything else.
func (r *Revision) Ints(v Value) []int64 { return Ints(r.Resolve(v)) }

// Name returns a direct name without its slash, or "".
func Name(v Value) string {
	name, _ := v.(types.Name)
	return string(name)
}

// Int returns a direct integer.
func Int(v Value) (int64, bool) {
	n, ok := v.(types.Integer)
	return int64(n), ok
}

// Ints returns a direct array of direct integers; nil for anything else.
func Ints(v Value) (ints []int64) {
	array, _ := v.(Array)
	for _, member := range array {
		n, ok := Int(member)
		if !ok {
			return nil
		}
		ints = append(ints, n)
	}
	return ints
}

// Number returns a direct integer or real number.
func Number(v Value) (float64, bool) {
	if x, ok := v.(types.Float); ok {
		return float64(x), true
	}
	n, ok := Int(v)
	return float64(n), ok
}

// True reports whether v is the direct value true.
func True(v Value) bool { return v == types.Boolean(true) }

// Bytes returns a direct string in either notation.
func Bytes(v Value) (data []byte, ok bool) {
	err := contain(func() (err error) {
		switch s := v.(type) {
		case types.HexLiteral:
			data, err = s.Bytes()
			ok = true
		case types.StringLiteral:
			data, err = types.Unescape(string(s))
			ok = true
		}
		return err
	})
	return data, ok && err == nil
}

// Time returns a direct date (clause 7.9.4), or zero.
func Time(v Value) (t time.Time) {
	text, _ := Bytes(v)
	_ = contain(func() error { // a date that cannot be read is zero
		if date, ok := types.DateTime(string(text), true); ok {
			t = date.UTC()
		}
		return nil
	})
	return t
}
