package pdf

import (
	"bytes"
	"slices"
)

// entry says where an object is: at an offset, or the index-th in an object stream. The zero value
// is a free entry.
type entry struct {
	offset      int64
	pack, index int
}

var (
	fileEnd    = Pattern(`^startxref\s+(\d{1,18})\s*%%EOF`)
	tableStart = Pattern(`^\s*xref`)
	subsection = Pattern(`^\s*(?:(\d{1,9})\s+(\d{1,9})[ \t]*[\r\n]\s*|trailer)`)
)

// Tail finds the last end-of-file mark shortly before end (clause 7.5.5). It returns the offset of
// the cross-reference section that the mark names, and where the mark ends.
func (f *File) Tail(end int64) (section, markEnd int64, ok bool) {
	start := max(0, end-8<<10)
	window := f.Read(start, end-start)
	if i := bytes.LastIndex(window, []byte("startxref")); i >= 0 {
		if m := fileEnd().FindSubmatch(window[i:]); m != nil {
			return number(m[1]), start + int64(i+len(m[0])), true
		}
	}
	return 0, 0, false
}

// Revisions returns a revision for each cross-reference section, oldest first; none after a fault.
func (f *File) Revisions() []*Revision {
	offset, _, more := f.Tail(f.Size)
	if !more {
		f.failf("it does not end as a PDF does")
	}
	var all []*Revision
	for more {
		if len(all) == MaxRevisions || slices.ContainsFunc(all, func(r *Revision) bool { return r.Offset == offset }) {
			f.failf("its revisions form a loop or number more than %d", MaxRevisions)
			return nil
		}
		r := &Revision{File: f, Offset: offset, Limit: f.Size, entries: map[int]entry{}}
		if !r.readSection() {
			f.failf("the cross-reference section at byte %d cannot be read", offset)
			return nil
		}
		all = append(all, r)
		offset, _ = Int(r.Trailer["Prev"])
		more = offset > 0
	}
	slices.Reverse(all)
	for i := 1; i < len(all); i++ {
		all[i].previous = all[i-1]
	}
	return all
}

func (r *Revision) readSection() bool {
	head := tableStart().Find(r.File.Read(r.Offset, 64))
	if head == nil {
		r.Trailer = r.readStream(r.Offset)
		return r.Trailer != nil
	}
	if !r.readTable(r.Offset + int64(len(head))) {
		return false
	}
	// Clause 7.5.8.4: a hybrid file lists more objects in a stream.
	offset, hybrid := Int(r.Trailer["XRefStm"])
	return !hybrid || r.readStream(offset) != nil
}

// room counts n entries against MaxObjects.
func (f *File) room(n int64) bool {
	if f.entries += min(n, MaxObjects+1); n < 0 || f.entries > MaxObjects {
		f.failf("it has more than %d objects", MaxObjects)
		return false
	}
	return true
}

// readTable follows clause 7.5.4.
func (r *Revision) readTable(at int64) bool {
	for {
		m := subsection().FindSubmatch(r.File.Read(at, 96))
		if m == nil {
			return false
		}
		if at += int64(len(m[0])); m[1] == nil {
			break
		}
		count := number(m[2])
		if !r.File.room(count) {
			return false
		}
		// An entry has 20 bytes, but some writers end it with one byte too few or too many.
		rows := r.File.Read(at, 21*count)
		rest := rows
		for i := range count {
			rest = bytes.TrimLeft(rest, Space)
			if len(rest) < 18 || rest[10] != ' ' || rest[17] != 'n' && rest[17] != 'f' {
				return false
			}
			var e entry
			if rest[17] == 'n' {
				e.offset = number(rest[:10])
			}
			r.entries[int(number(m[1])+i)], rest = e, rest[18:]
		}
		at += int64(len(rows) - len(rest))
	}
	trailer, _, ok := r.File.valueAt(at)
	r.Trailer, _ = trailer.Value.(Dict)
	r.sections = append(r.sections, Span{r.Offset, trailer.End})
	return ok && r.Trailer != nil
}

// readStream follows clause 7.5.8, and returns the stream's dictionary.
func (r *Revision) readStream(offset int64) Dict {
	o := r.File.ObjectAt(offset)
	if !o.IsStream() {
		return nil
	}
	dict, _ := o.Value.(Dict)
	widths, index := r.Ints(dict["W"]), r.Ints(dict["Index"])
	if size, _ := Int(dict["Size"]); index == nil {
		index = []int64{0, size}
	}
	if r.Name(dict["Type"]) != "XRef" || len(widths) != 3 || slices.Min(widths) < 0 || slices.Max(widths) > 8 || len(index)%2 != 0 {
		return nil
	}
	rows, width := r.decode(o), widths[0]+widths[1]+widths[2]
	for part := range slices.Chunk(index, 2) {
		if !r.File.room(part[1]) || part[1]*width > int64(len(rows)) {
			return nil
		}
		for i := range part[1] {
			if n := int(part[0] + i); r.entries[n] == (entry{}) {
				r.entries[n] = streamEntry(rows, widths)
			}
			rows = rows[width:]
		}
	}
	r.sections = append(r.sections, Span{offset, r.End(o)})
	return dict
}

func streamEntry(row []byte, widths []int64) entry {
	var fields [3]int64
	for i, width := range widths {
		for _, b := range row[:width] {
			fields[i] = fields[i]<<8 | int64(b)
		}
		row = row[width:]
	}
	switch {
	case fields[0] == 1 || widths[0] == 0:
		return entry{offset: fields[1]}
	case fields[0] == 2:
		return entry{pack: int(fields[1]), index: int(fields[2])}
	}
	return entry{}
}
