package pades

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"example.com/archived/internal/formats/pades/pdf"
	"example.com/archived/internal/pki"
)

// searchFirst is the size up to which searching a file for signatures is quicker than reading its
// structure to see whether it has a form at all.
const searchFirst = 4 << 20

// document is all that the structure of a file says about its signatures. No digest is computed yet.
type document struct {
	file *pdf.File
	// revisions come oldest first. unreadable says why there are none, or why the form or the
	// validation data could not be read in full.
	revisions  []*pdf.Revision
	unreadable error
	// seals come in the order of their revisions.
	seals []*seal
	// fields maps the object numbers of the signed fields and their widgets to their seals.
	fields map[int]*seal
	// data is that of every revision's security store.
	data   pki.Data
	stored map[*pdf.Object]pki.Data
}

func readDocument(ctx context.Context, r io.ReaderAt, size int64) (*document, error) {
	limited, cancel := context.WithTimeoutCause(ctx, maxStructureTime, fmt.Errorf("reading its structure takes more than %v", maxStructureTime))
	defer cancel()
	d := &document{file: pdf.New(limited, r, size), fields: map[int]*seal{}, stored: map[*pdf.Object]pki.Data{}}
	// The search only streams, however long the file, so the time limit is not for it.
	search := pdf.New(ctx, r, size)
	err := d.findSeals(search)
	if err == nil {
		d.readStores()
		d.judgeAdditions()
	}
	return d, cmp.Or(ctx.Err(), search.ReadErr(), d.file.ReadErr(), err)
}

func (d *document) last() *pdf.Revision { return d.revisions[len(d.revisions)-1] }

// noteFault takes the file's fault, if it has one, as the reason why it was not read in full.
func (d *document) noteFault() { d.unreadable = cmp.Or(d.unreadable, d.file.Fault()) }

// findSeals looks in two places. The form has the signatures that a reader shows. A search of the
// bytes also finds those that were taken out of it, and works on a damaged or encrypted file: a
// signature dictionary is never compressed, because its value must lie between its byte ranges.
func (d *document) findSeals(search *pdf.File) error {
	large := d.file.Size > searchFirst
	if large && d.readRevisions() && !d.everHadForm() {
		return ErrUnsigned
	}
	const maxMentions = 4 * MaxSignatures
	mentions := search.Search("/ByteRange", maxMentions+1)
	if len(mentions) == 0 {
		return ErrUnsigned
	}
	var values []fieldValue
	if !large {
		d.readRevisions()
	}
	if len(d.revisions) > 0 {
		values = signedFields(d.last())
		d.noteFault()
	}
	if len(mentions) > maxMentions || len(values) > maxMentions {
		return errTooMany
	}
	d.addMentioned(mentions)
	for _, v := range values {
		s := d.add(readSeal(d.file, v.dict))
		for _, number := range v.objects {
			d.fields[number] = s
		}
	}
	slices.SortStableFunc(d.seals, func(a, b *seal) int { return cmp.Compare(a.end, b.end) })
	switch {
	case len(d.seals) == 0 && d.file.Exhausted(): // it may well be signed
		return fmt.Errorf("%w: %w", errLimit, cmp.Or(d.unreadable, pdf.ErrStructure))
	case len(d.seals) == 0:
		return ErrUnsigned
	case len(d.seals) > MaxSignatures:
		return errTooMany
	}
	return nil
}

func (d *document) readRevisions() bool {
	d.revisions = d.file.Revisions()
	d.noteFault()
	return d.unreadable == nil
}

func (d *document) everHadForm() bool {
	had := slices.ContainsFunc(d.revisions, func(r *pdf.Revision) bool {
		catalog := r.Catalog()
		return len(r.Array(r.Dict(catalog["AcroForm"])["Fields"])) > 0 || catalog["Perms"] != nil
	})
	_, end, _ := d.file.Tail(d.file.Size)
	return d.file.Fault() != nil || had || !isSpace(d.file, end, d.file.Size)
}

// addMentioned adds the signature dictionaries that the search came across. One whose byte ranges
// do not fit belongs to an attached file or the like, unless the structure cannot tell.
func (d *document) addMentioned(offsets []int64) {
	_, end, _ := d.file.Tail(d.file.Size)
	isPDF := headerOffset(d.file.Read(0, 1024)) == 0
	for _, offset := range offsets {
		o := d.file.ObjectAround(offset)
		if o == nil || offset > o.End {
			continue
		}
		dict, _ := o.Value.(pdf.Dict)
		if value, ok := dict["V"].(pdf.Dict); ok {
			dict = value
		}
		if dict["ByteRange"] == nil || grantsRights(dict) {
			continue
		}
		if s := readSeal(d.file, dict); s.fault == "" || isPDF && (d.unreadable != nil || offset > end) {
			d.add(s)
		}
	}
	_ = d.file.Fault() // text that only looks like an object is no fault of the file
}

// add returns the seal that stands for s: a later revision may repeat a dictionary.
func (d *document) add(s *seal) *seal {
	if i := slices.IndexFunc(d.seals, s.same); i >= 0 {
		return d.seals[i]
	}
	d.seals = append(d.seals, s)
	return s
}

// revisionOf returns the position of the revision that a seal covers, or -1 if the file as it is
// now does not build on that.
func (d *document) revisionOf(s *seal) int {
	section, end, ok := d.file.Tail(s.end)
	if !ok || !isSpace(d.file, end, s.end) {
		return -1
	}
	return slices.IndexFunc(d.revisions, func(r *pdf.Revision) bool { return r.Offset == section })
}

// readStores reads the validation data of every revision, since a later store may drop some.
func (d *document) readStores() {
	for _, s := range d.seals {
		if s.revision = -1; s.fault == "" {
			s.revision = d.revisionOf(s)
		}
		// What a seal covers must not take any object from bytes that it does not cover.
		for _, r := range d.revisions[:s.revision+1] {
			r.Limit = min(r.Limit, s.end)
		}
	}
	for i, r := range d.revisions {
		d.data.Merge(d.store(r))
		for _, s := range d.seals {
			if s.revision == i {
				s.data = d.data
			}
		}
	}
	d.noteFault()
}

// store reads the document security store (ETSI EN 319 142-1, clause 5.4.2). Its VRI entries say
// which data is for which signature; since none of it is trusted, all of it serves all of them.
func (d *document) store(r *pdf.Revision) (data pki.Data) {
	dss := r.Dict(r.Catalog()["DSS"])
	lists := []pdf.Value{dss["Certs"], dss["CRLs"], dss["OCSPs"]}
	for _, v := range r.Dict(dss["VRI"]) {
		vri := r.Dict(v)
		lists = append(lists, vri["Cert"], vri["CRL"], vri["OCSP"])
	}
	var objects []*pdf.Object
	seen := map[*pdf.Object]bool{}
	for _, list := range lists {
		for _, v := range r.List(list) {
			if o := r.Object(v); o.IsStream() && !seen[o] && r.Data(o).End > o.End {
				objects, seen[o] = append(objects, o), true
			}
		}
	}
	slices.SortFunc(objects, func(a, b *pdf.Object) int { return cmp.Compare(a.Offset, b.Offset) })
	for _, o := range objects {
		one, ok := d.stored[o]
		if !ok {
			_ = one.Add(r.Stream(o)) // what cannot be read is reported as missing, where it is needed
			d.stored[o] = one
		}
		data.Certificates = append(data.Certificates, one.Certificates...)
		data.CRLs, data.OCSP = append(data.CRLs, one.CRLs...), append(data.OCSP, one.OCSP...)
	}
	return data
}

// fieldValue is the value of a signature field, with the numbers of the field and its widgets.
type fieldValue struct {
	dict    pdf.Dict
	objects []int
}

// signedFields walks the form (ISO 32000-1, clause 12.7.3), where type and value are inherited.
func signedFields(r *pdf.Revision) (values []fieldValue) {
	seen := map[*pdf.Object]bool{}
	var walk func(fields pdf.Value, kind string, value, depth int)
	walk = func(fields pdf.Value, inherited string, above, depth int) {
		for _, v := range r.Array(fields) {
			o := r.Object(v)
			if o == nil || seen[o] || depth > pdf.MaxNesting {
				continue
			}
			seen[o] = true
			field, value := r.Dict(v), above
			kind := cmp.Or(r.Name(field["FT"]), inherited)
			if dict := r.Dict(field["V"]); kind == "Sig" && len(dict) > 0 {
				value, values = len(values), append(values, fieldValue{dict: dict})
			}
			if value >= 0 && kind == "Sig" {
				values[value].objects = append(values[value].objects, o.Number)
			}
			walk(field["Kids"], kind, value, depth+1)
		}
	}
	walk(r.Dict(r.Catalog()["AcroForm"])["Fields"], "", -1, 0)
	return values
}
