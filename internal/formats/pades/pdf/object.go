package pdf

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/model"
)

// Object is an indirect object (clause 7.3.10). Revisions that share one get the same pointer.
type Object struct {
	Number int
	// Value is the dictionary, if the object is a stream.
	Value Value
	// Offset and End are its place in the file; for a stream, see [Revision.End]. Both are zero for
	// an object inside an object stream.
	Offset, End int64
	// Lax is set if it breaks the syntax, so that readers may disagree on what it says.
	Lax bool

	generation int
	stream     bool // its data starts at End
}

// IsStream reports whether o is a stream. o may be nil.
func (o *Object) IsStream() bool { return o != nil && o.stream }

// Pattern compiles an expression on first use, which keeps it out of the program's start. In it,
// \s stands for the white space of PDF.
func Pattern(expression string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(strings.ReplaceAll(expression, `\s`, `[\x00\t\n\f\r ]`))
	})
}

var (
	objectStart = Pattern(`^\s*(\d{1,9})\s+(\d{1,5})\s*obj`)
	objectEnd   = Pattern(`^(?:\s|%[^\r\n]*[\r\n])*(endobj|stream[ \t]*(?:\r\n|\n|\r))`)
)

var errParsed = fmt.Errorf("its objects would take more than %d MiB of memory", maxParsed>>20)

// failureCost keeps failures, which are slow and count against nothing else, from being repeated.
const failureCost = 4

// weight is about the most memory that the values in text take once they are parsed.
func weight(text string) int64 {
	const perValue, perDictionary = 32, 320
	n := int64(len(text))
	for i := range len(text) {
		switch c := text[i]; {
		case c == '<' && i > 0 && text[i-1] == '<':
			n += perDictionary
		case c == '/' || c == '[' || c == '(' || c == '<' || c > ' ' && i > 0 && text[i-1] <= ' ':
			n += perValue
		}
	}
	return n
}

// parse reads the value at the start of text, and returns how many bytes it takes.
func (f *File) parse(text string) (v Value, n int, lax bool, err error) {
	most := weight(text)
	if f.parsed+most > maxParsed {
		f.full = true
		f.failf("%w", errParsed)
		f.spend(most)
		return nil, 0, false, errParsed
	}
	rest := text
	err = contain(func() error {
		result, err := model.ParseObjectWithPolicy(f.ctx, &rest, 0, model.ValidationStrict, MaxNesting)
		if v = result.Object; err != nil {
			rest, lax = text, true
			v, err = model.ParseObject(f.ctx, &rest, 0, MaxNesting)
		}
		return err
	})
	if err == nil {
		f.parsed += weight(text[:len(text)-len(rest)])
	} else {
		f.spend(failureCost * most)
	}
	return v, len(text) - len(rest), lax, err
}

// valueAt parses the value at an offset, through a window that grows until the value fits. It also
// returns where the value ends and the bytes that follow it.
func (f *File) valueAt(offset int64) (o Object, after []byte, ok bool) {
	const margin = 64 // enough to hold the keyword after a value
	for size := int64(512); size <= 2*MaxObjectSize; size *= 4 {
		window := f.Read(offset, size)
		v, n, lax, err := f.parse(string(window))
		last := int64(len(window)) < size
		if err == nil && (last || n+margin <= len(window)) && n <= MaxObjectSize {
			return Object{Value: v, Lax: lax, End: offset + int64(n)}, window[n:], true
		}
		if last || errors.Is(err, errParsed) {
			break
		}
	}
	f.failf("the object at byte %d cannot be parsed: it is malformed, larger than %d MiB, or nested more than %d deep", offset, MaxObjectSize>>20, MaxNesting)
	return Object{}, nil, false
}

// ObjectAt returns the object that starts at an offset, or nil.
func (f *File) ObjectAt(offset int64) *Object {
	if o := f.objects[offset]; o != nil {
		return o
	}
	if err := f.unparsed[offset]; err != nil {
		f.failf("%w", err)
		return nil
	}
	head := objectStart().FindSubmatch(f.Read(offset, 64))
	if head == nil {
		f.failf("no object starts at byte %d", offset)
		return nil
	}
	o, after, ok := f.valueAt(offset + int64(len(head[0])))
	if !ok {
		f.unparsed[offset] = f.fault
		return nil
	}
	o.Offset, o.Number, o.generation = offset, int(number(head[1])), int(number(head[2]))
	if tail := objectEnd().FindSubmatch(after); tail != nil {
		o.End, o.stream = o.End+int64(len(tail[0])), tail[1][0] == 's'
	} else {
		o.Lax = true
	}
	f.objects[offset] = &o
	return &o
}

// number reads digits that a pattern has matched, which are too few to overflow.
func number(digits []byte) int64 {
	n, _ := strconv.ParseInt(string(digits), 10, 64)
	return n
}

var objectStartBefore = Pattern(`\d{1,9}\s+\d{1,5}\s*obj$`)

// ObjectAround returns the last object that starts before an offset, by its text alone, or nil.
func (f *File) ObjectAround(offset int64) *Object {
	for size := int64(4 << 10); size <= MaxObjectSize; size *= 8 {
		start := max(0, offset-size)
		window := f.Read(start, offset-start)
		for i := len(window); ; {
			if i = bytes.LastIndex(window[:i], []byte("obj")); i < 0 {
				break
			}
			from := max(0, i-32)
			if at := objectStartBefore().FindIndex(window[from : i+3]); at != nil && (from > 0 || start == 0) {
				return f.ObjectAt(start + int64(from+at[0]))
			}
		}
		if start == 0 {
			break
		}
	}
	return nil
}

var searchBuffers = sync.Pool{New: func() any { return new([256 << 10]byte) }}

// Search returns the first offsets, at most limit, at which the file has the given text. It streams
// the file, and does not count against maxBytes.
func (f *File) Search(text string, limit int) (offsets []int64) {
	buffer := searchBuffers.Get().(*[256 << 10]byte)
	defer searchBuffers.Put(buffer)
	for start := int64(0); start < f.Size && f.spend(0); start += int64(len(buffer) - len(text) + 1) {
		window := buffer[:min(int64(len(buffer)), f.Size-start)]
		if !f.fill(window, start) {
			break
		}
		for at := 0; ; at++ {
			i := bytes.Index(window[at:], []byte(text))
			if i < 0 {
				break
			}
			at += i
			if offsets = append(offsets, start+int64(at)); len(offsets) == limit {
				return offsets
			}
		}
	}
	return offsets
}
