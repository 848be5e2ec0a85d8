package xades

import (
	"bytes"
	"io"
	"slices"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
)

// Sniff reports whether a file that starts with head could be XML.
func Sniff(head []byte) bool { return xmldoc.Sniff(head) }

// Holds reports whether XML quotes the namespace of XML Signature. It reads in small pieces and
// parses nothing, so that large or faulty XML that is not signed is never taken for a signature.
func Holds(r io.ReaderAt, size int64) (bool, error) {
	const overlap = 2 * (len(dsig.Namespace) + 1) // its length with a quote, in UTF-16
	buffer := make([]byte, min(size, 64<<10))
	for at := int64(0); at < size; at += int64(len(buffer) - overlap) {
		piece := buffer[:min(int64(len(buffer)), size-at)]
		if n, err := r.ReadAt(piece, at); n < len(piece) {
			return false, err
		}
		last := at+int64(len(piece)) == size
		if bytes.IndexByte(piece, 0) >= 0 {
			piece = slices.DeleteFunc(piece, func(b byte) bool { return b == 0 })
		}
		found := bytes.Contains(piece, []byte(dsig.Namespace+`"`)) || bytes.Contains(piece, []byte(dsig.Namespace+`'`))
		if found || last {
			return found, nil
		}
	}
	return false, nil
}
