package pdf

import (
	"bytes"
	"compress/zlib"
	"fmt"
	"io"

	"github.com/pdfcpu/pdfcpu/pkg/filter"
)

var streamEnd = Pattern(`^\s*endstream\s*endobj`)

// Data returns where the encoded data of a stream lies (clause 7.3.8).
func (r *Revision) Data(o *Object) Span {
	dict, _ := o.Value.(Dict)
	length, ok := Int(r.Resolve(dict["Length"]))
	if !ok || length < 0 || length > r.Limit-o.End {
		r.File.failf("stream %d has no usable length", o.Number)
		length = 0
	}
	return Span{o.End, o.End + length}
}

// End returns where an object ends, with any stream data.
func (r *Revision) End(o *Object) int64 {
	if !o.stream {
		return o.End
	}
	end := r.Data(o).End
	tail := streamEnd().Find(r.File.Read(end, 64))
	if tail == nil {
		r.File.failf("stream %d does not end where its length says", o.Number)
	}
	return end + int64(len(tail))
}

// Stream returns the decoded data of a stream, or nil.
func (r *Revision) Stream(o *Object) []byte {
	if r.Encrypted() {
		r.File.failf("it is encrypted")
		return nil
	}
	return r.decode(o)
}

func (r *Revision) decode(o *Object) []byte {
	f := r.File
	if f.loading[o.Offset] || len(f.loading) > MaxNesting {
		f.failf("stream %d depends on itself", o.Number)
		return nil
	}
	f.loading[o.Offset] = true
	defer delete(f.loading, o.Offset)

	span := r.Data(o)
	if span.End-span.Start > MaxStreamSize {
		f.failf("stream %d is larger than %d MiB", o.Number, MaxStreamSize>>20)
		return nil
	}
	data := f.Read(span.Start, span.End-span.Start)
	dict, _ := o.Value.(Dict)
	parameters := r.List(dict["DecodeParms"])
	for i, name := range r.List(dict["Filter"]) {
		var settings Dict
		if i < len(parameters) {
			settings = r.Dict(parameters[i])
		}
		var err error
		if data, err = unfilter(data, r.Name(name), settings, min(MaxStreamSize, maxDecoded-f.decoded)); err != nil {
			f.failf("stream %d cannot be decoded: %.200s", o.Number, err.Error())
			f.spend(MaxStreamSize / 4) // it may have failed for its size
			return nil
		}
		if !f.spend(int64(len(data))) {
			return nil
		}
	}
	if f.decoded += int64(len(data)); f.decoded > maxDecoded {
		f.failf("%w", errDecoded)
		return nil
	}
	return data
}

// List resolves v to an array, taking a lone value as an array of one.
func (r *Revision) List(v Value) Array {
	if array, ok := r.Resolve(v).(Array); ok || r.Resolve(v) == nil {
		return array
	}
	return Array{v}
}

var errDecoded = fmt.Errorf("streams are limited to %d MiB each and %d MiB in all", MaxStreamSize>>20, maxDecoded>>20)

// inflatedSize counts no further than past the limit, and holds nothing in memory.
func inflatedSize(data []byte, limit int64) (n int64, err error) {
	r, err := zlib.NewReader(bytes.NewReader(data))
	if err != nil {
		return 0, err
	}
	return io.Copy(io.Discard, io.LimitReader(r, limit+1))
}

func unfilter(data []byte, name string, settings Dict, limit int64) (decoded []byte, err error) {
	if limit <= 0 {
		return nil, errDecoded
	}
	if name == filter.Flate {
		// pdfcpu takes several times the size of its result, so it gets only what needs its leniency
		// or a predictor.
		switch size, err := inflatedSize(data, limit); {
		case size > limit:
			return nil, errDecoded
		case err == nil && len(settings) == 0:
			r, _ := zlib.NewReader(bytes.NewReader(data)) // as just now
			decoded = make([]byte, size)
			_, err = io.ReadFull(r, decoded)
			return decoded, err
		}
	}
	parameters := map[string]int{}
	for key, v := range settings {
		if n, ok := Int(v); ok {
			parameters[key] = int(n)
		}
	}
	if name == filter.DCT || name == filter.CCITTFax { // only images use these
		return nil, filter.ErrUnsupportedFilter
	}
	err = contain(func() error {
		f, err := filter.NewFilter(name, parameters, limit)
		if err != nil {
			return err
		}
		out, err := f.Decode(bytes.NewReader(data))
		if err == nil {
			decoded, err = io.ReadAll(out)
		}
		return err
	})
	return decoded, err
}

// unpack returns the objects in an object stream (clause 7.5.7).
func (r *Revision) unpack(pack *Object) []*Object {
	if !pack.IsStream() {
		return nil
	}
	dict, _ := pack.Value.(Dict)
	if _, direct := Int(dict["Length"]); direct {
		r.Data(pack) // the cache does not know this revision's limit
	}
	if members, ok := r.File.packs[pack]; ok {
		return members
	}
	data := r.Stream(pack)
	first, _ := Int(dict["First"])
	var members []*Object
	if first > 0 && first <= min(int64(len(data)), MaxObjectSize) {
		members = r.File.members(bytes.Fields(data[:first]), string(data[first:]))
	}
	r.File.packs[pack] = members
	return members
}

func (f *File) members(index [][]byte, body string) (members []*Object) {
	for ; len(index) >= 2; index = index[2:] {
		start, end := number(index[1]), int64(len(body))
		if len(index) >= 4 {
			end = number(index[3])
		}
		var o *Object
		if 0 <= start && start < end && end <= min(int64(len(body)), start+MaxObjectSize) && f.spend(end-start) {
			if v, _, lax, err := f.parse(body[start:end] + " "); err == nil {
				o = &Object{Number: int(number(index[0])), Value: v, Lax: lax}
			}
		}
		members = append(members, o)
	}
	return members
}
