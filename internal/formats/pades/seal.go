package pades

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"slices"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/pades/pdf"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

// The encodings of a signature value (ISO 32000-1, clause 12.8.3; ETSI EN 319 142-1, clause 5).
const (
	filterCAdES    = "ETSI.CAdES.detached"
	filterDetached = "adbe.pkcs7.detached"
	filterSHA1     = "adbe.pkcs7.sha1"
	filterRSA      = "adbe.x509.rsa_sha1"
	filterStamp    = "ETSI.RFC3161"
)

// seal is a signature dictionary: a signature or a document time-stamp.
type seal struct {
	dict     pdf.Dict
	filter   string
	contents []byte
	// It covers the bytes before end but for those of gap. If fault says why its byte ranges are
	// not like that, end is the size of the file.
	gap   pdf.Span
	end   int64
	fault string
	// revision is the position of the revision that it covers, or -1; data is all stored up to there.
	revision int
	data     pki.Data
	// later is what the rest of the file means for it.
	later verdict.Verdict
}

// readSeal takes only direct values, as clause 12.8.1 asks, so that all of them are signed.
func readSeal(f *pdf.File, dict pdf.Dict) *seal {
	s := &seal{dict: dict, filter: pdf.Name(dict["SubFilter"]), end: f.Size, later: verdict.Pass()}
	s.contents, _ = pdf.Bytes(dict["Contents"])
	// ETSI EN 319 142-1, clause 6.3: the ranges cover the entire file but the signature value.
	switch n := pdf.Ints(dict["ByteRange"]); {
	case len(s.contents) == 0:
		s.fault = "it has no value"
	case len(n) != 4 || slices.Min(n) < 0:
		s.fault = "it does not name two ranges of bytes"
	case n[0] != 0:
		s.fault = fmt.Sprintf("it leaves out the first %d bytes", n[0])
	case n[2] <= n[1]:
		s.fault = "its ranges of bytes overlap"
	case n[2] > f.Size || n[3] > f.Size-n[2]:
		s.fault = "it covers more bytes than the file has, so the file was cut short or written anew"
	case n[2]-n[1] > pdf.MaxObjectSize || !isHexString(f.Read(n[1], n[2]-n[1]), s.contents):
		s.fault = "what it leaves out is not exactly its own value, so bytes were inserted or the file was written anew"
	default:
		s.gap, s.end = pdf.Span{Start: n[1], End: n[2]}, n[2]+n[3]
	}
	return s
}

// isHexString reports whether text is value in hexadecimal notation (clause 7.3.4.3) and no more.
func isHexString(text, value []byte) bool {
	digits, opened := bytes.CutPrefix(text, []byte("<"))
	digits, closed := bytes.CutSuffix(digits, []byte(">"))
	isSpace := func(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }
	if digits = slices.DeleteFunc(slices.Clone(digits), isSpace); len(digits)%2 != 0 {
		digits = append(digits, '0')
	}
	decoded, err := hex.AppendDecode(nil, digits)
	return opened && closed && err == nil && bytes.Equal(decoded, value)
}

func (s *seal) same(other *seal) bool {
	return s.gap == other.gap && s.end == other.end && bytes.Equal(s.contents, other.contents)
}

func (s *seal) isStamp() bool { return s.filter == filterStamp }

// covers reports whether other lies wholly in the bytes that s covers.
func (s *seal) covers(other *seal) bool {
	return s.fault == "" && other.fault == "" && other.end <= s.gap.Start
}

// signed returns a reader of the bytes that s covers.
func (s *seal) signed(r io.ReaderAt) io.Reader {
	return io.MultiReader(exactly(r, 0, s.gap.Start), exactly(r, s.gap.End, s.end))
}

// exactly reads the bytes from start up to end. A file that has shrunk is an error, not a mismatch.
func exactly(r io.ReaderAt, start, end int64) io.Reader {
	return cms.Join(io.NewSectionReader(r, start, end-start))
}

// transform returns the parameters of a signature's reference with the given method (clause 12.8.2).
func transform(resolve func(pdf.Value) pdf.Value, dict pdf.Dict, method string) (pdf.Dict, bool) {
	references, _ := resolve(dict["Reference"]).(pdf.Array)
	for _, v := range references {
		if reference, _ := resolve(v).(pdf.Dict); pdf.Name(reference["TransformMethod"]) == method {
			parameters, _ := resolve(reference["TransformParams"]).(pdf.Dict)
			return parameters, true
		}
	}
	return nil, false
}

// grantsRights reports whether dict is a usage-rights signature (clause 12.8.2.3). That unlocks
// features of one vendor's reader and says nothing about the document.
func grantsRights(dict pdf.Dict) bool {
	return slices.ContainsFunc([]string{"UR", "UR3"}, func(method string) bool {
		_, ok := transform(func(v pdf.Value) pdf.Value { return v }, dict, method)
		return ok
	})
}

// forbidsSigning reports whether s certifies the document with no change allowed (clause 12.8.2.2).
func (s *seal) forbidsSigning(r *pdf.Revision) bool {
	parameters, _ := transform(r.Resolve, s.dict, "DocMDP")
	permissions, _ := pdf.Int(r.Resolve(parameters["P"]))
	return permissions == 1
}
