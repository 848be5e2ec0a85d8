package pades

import (
	"bytes"
	"maps"
	"math"
	"slices"

	"example.com/archived/internal/formats/pades/pdf"
	"example.com/archived/internal/pki/verdict"
)

// comparison walks two revisions side by side from their trailers, so it sees every object that a
// reader can reach, whatever its number.
type comparison struct {
	*document
	before, after *pdf.Revision
	// queue stands in for recursion: a chain of references may be as long as the file.
	queue []pair
	seen  map[objectPair]bool
	verdict.Verdict
	// signs is set once a signature, a signature field or validation data is found to be new.
	signs bool
}

// pair is a value in each revision. where names the place for a person.
type pair struct {
	before, after pdf.Value
	role          role
	where         string
}

type objectPair struct {
	before, after *pdf.Object
	role          role
}

// compare judges what one revision does to the one before it.
func (d *document) compare(before, after *pdf.Revision) verdict.Verdict {
	c := &comparison{document: d, before: before, after: after, seen: map[objectPair]bool{}, Verdict: verdict.Pass()}
	c.queue = []pair{{before.Trailer, after.Trailer, trailer, "the trailer"}}
	var fault error
	for len(c.queue) > 0 && c.Status == verdict.Valid && fault == nil {
		next := c.queue[0]
		c.queue = c.queue[1:]
		c.values(next)
		fault = d.file.Fault()
	}
	switch {
	case fault != nil:
		c.Verdict = verdict.Verdict{}
		c.Doubt(CodeChanged, "a later revision cannot be compared with what was signed: %v", fault)
	case c.Status == verdict.Valid && !c.signs && !after.Empty():
		c.Doubt(CodeChanged, "a later revision adds neither a signature nor validation data")
	}
	return c.Verdict
}

func (c *comparison) changed(where string) {
	c.Doubt(CodeChanged, "a later revision changes %s, so the document may no longer show what was signed", where)
}

func (c *comparison) values(p pair) {
	old, now := c.before.Object(p.before), c.after.Object(p.after)
	if old != nil && now != nil {
		key := objectPair{old, now, p.role}
		if c.seen[key] {
			return
		}
		c.seen[key] = true
	}
	p.before, p.after = c.before.Resolve(p.before), c.after.Resolve(p.after)
	switch {
	case p.role == store:
		c.signs = c.signs || c.store(c.after).Without(c.store(c.before)).Len() > 0 || c.rewritesStore(p.after, old != now)
	case p.role == metadata:
		if old != now {
			c.Note("metadata-changed", "the document's XMP metadata was written anew after signing")
		}
	case old.IsStream() != now.IsStream() || old.IsStream() && !c.sameData(old, now):
		c.changed(p.where)
	default:
		c.direct(p, now)
	}
}

// rewritesStore reports whether the later revision has its own security store, or list of which
// data is for which signature, though it may hold no new data.
func (c *comparison) rewritesStore(v pdf.Value, moved bool) bool {
	dss, _ := v.(pdf.Dict)
	return dss != nil && (moved || c.before.Object(dss["VRI"]) != c.after.Object(dss["VRI"]))
}

// direct compares resolved values. now is the later one's object, if it is one.
func (c *comparison) direct(p pair, now *pdf.Object) {
	switch after := p.after.(type) {
	case pdf.Dict:
		before, ok := p.before.(pdf.Dict)
		if !ok && (p.before != nil || p.role != info) {
			c.changed(p.where)
			return
		}
		c.dicts(before, after, c.refine(p, before, now), now.IsStream())
	case pdf.Array:
		before, ok := p.before.(pdf.Array)
		if p.role == growing && (ok || p.before == nil) {
			after = c.withoutNewFields(before, after)
		} else if !ok {
			c.changed(p.where)
		}
		if len(before) != len(after) {
			c.changed(p.where)
			return
		}
		for i := range after {
			c.queue = append(c.queue, pair{before[i], after[i], fixed, p.where})
		}
	case pdf.Ref: // an object that is only a reference, which readers follow
		c.changed(p.where)
	default:
		if !sameScalar(p.before, p.after) {
			c.changed(p.where)
		}
	}
}

// refine gives a dictionary the role that it has by whichever way it is reached.
func (c *comparison) refine(p pair, before pdf.Dict, now *pdf.Object) pair {
	switch kind := c.before.Name(before["Type"]); {
	case now == nil || now.IsStream():
	case kind == "Page":
		p.role, p.where = page, "a page"
	case kind == "Catalog" || p.role == catalog:
		if now == c.after.Object(c.after.Trailer["Root"]) {
			p.role, p.where = catalog, "the catalogue"
		}
	case c.fields[now.Number] != nil && c.isUnsigned(before):
		if after, _ := now.Value.(pdf.Dict); c.valueOf(c.after, after) != nil && c.admitsWidget(now) {
			p.role, c.signs = field, true
		}
	}
	return p
}

func (c *comparison) isUnsigned(field pdf.Dict) bool { return len(c.valueOf(c.before, field)) == 0 }

// valueOf returns the signature dictionary of a field, or of the field that a widget belongs to.
func (c *comparison) valueOf(r *pdf.Revision, field pdf.Dict) pdf.Dict {
	if field["V"] == nil {
		field = r.Dict(field["Parent"])
	}
	return r.Dict(field["V"])
}

func (c *comparison) dicts(before, after pdf.Dict, p pair, stream bool) {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		next := pair{before[key], after[key], roleOf(p.role, key), p.where}
		switch {
		case p.role == form && (key == "DA" || key == "DR") && redraws(c.after, after):
			next.role = fixed
		case next.role == free, stream && key == "Length":
			continue
		case p.role == form && key == "NeedAppearances" && !pdf.True(c.after.Resolve(next.after)):
			continue
		case next.before == nil && (next.role == resources || p.role == resources || p.role == resourceKind):
			continue
		}
		next.where = place(p, next.role, key)
		c.queue = append(c.queue, next)
	}
}

// sameData compares the encoded data of two streams.
func (c *comparison) sameData(old, now *pdf.Object) bool {
	a, b := c.before.Data(old), c.after.Data(now)
	if a == b || a.End-a.Start != b.End-b.Start {
		return a == b
	}
	const step = 1 << 20
	for ; a.Start < a.End; a.Start, b.Start = a.Start+step, b.Start+step {
		n := min(step, a.End-a.Start)
		if part := c.file.Read(a.Start, n); part == nil || !bytes.Equal(part, c.file.Read(b.Start, n)) {
			return false
		}
	}
	return true
}

// sameScalar compares by meaning, since software that writes an object again has its own notation.
// b is neither an array nor a dictionary, unless the answer is to be false.
func sameScalar(a, b pdf.Value) bool {
	switch a.(type) {
	case pdf.Dict, pdf.Array:
		return false
	}
	if a == b {
		return true
	}
	if x, ok := pdf.Number(a); ok {
		y, ok := pdf.Number(b)
		// Writers round to about five digits, which is all that readers keep (ISO 32000-1, Annex C).
		return ok && (x == y || x != math.Trunc(x) && math.Abs(x-y) <= 1e-4*max(1, math.Abs(x)/100))
	}
	x, isString := pdf.Bytes(a)
	y, alsoString := pdf.Bytes(b)
	return isString && alsoString && bytes.Equal(x, y)
}
