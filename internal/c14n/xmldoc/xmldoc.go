// Package xmldoc reads an XML document into an etree tree exactly as a signature sees it, and
// splices new text into the original bytes.
//
// It has its own tokenizer because encoding/xml, which etree would use, neither normalises
// attribute values nor refuses all ill-formed input, and gives no positions. It never loads an
// entity or a URL. Start with [Read] or [Parse]; treat the tree as read-only.
package xmldoc

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/beevik/etree"
)

// Limits on one document.
const (
	// MaxSize is the largest document, in bytes. A document is held in memory.
	MaxSize = 256 << 20
	// MaxNodes counts elements, attributes, runs of text, comments and processing instructions.
	MaxNodes = 2_000_000
	// MaxDepth is the deepest nesting of elements.
	MaxDepth = 256
	// MaxAttributes counts the attributes and namespace declarations of an element and all its
	// ancestors, which is what looking up one prefix can cost.
	MaxAttributes = 512
)

// Every fault in a document wraps one of these.
var (
	ErrMalformed   = errors.New("not well-formed XML")
	ErrUnsupported = errors.New("unsupported XML")
	ErrLimit       = errors.New("XML limit exceeded")
)

// Faults of [Document.ByID].
var (
	ErrNoID        = errors.New("no element has the Id")
	ErrDuplicateID = errors.New("more than one element has the Id")
)

// Document is a parsed document with the bytes it came from.
type Document struct {
	tree  *etree.Document
	raw   string // the file
	text  string // the file after its byte order mark, in UTF-8
	enc   encoding
	spans []span
	ids   map[string]*etree.Element // nil for an Id that is used more than once

	duplicateID bool
}

// Read reads and parses size bytes. An error from r is returned as it is.
func Read(r io.ReaderAt, size int64) (*Document, error) {
	if err := measure(r, size); err != nil {
		return nil, err
	}
	var b strings.Builder
	b.Grow(int(size))
	if _, err := io.CopyN(&b, io.NewSectionReader(r, 0, size), size); err != nil {
		return nil, err
	}
	return parse(b.String())
}

// ErrTooLarge is the error for a document beyond [MaxSize].
var ErrTooLarge = fmt.Errorf("%w: the document is larger than %d MiB", ErrLimit, MaxSize>>20)

// Parse parses the bytes of a file in UTF-8, UTF-16 or a declared single-byte encoding.
func Parse(file string) (*Document, error) {
	if err := measure(strings.NewReader(file), int64(len(file))); err != nil {
		return nil, err
	}
	return parse(file)
}

func parse(file string) (*Document, error) {
	d := &Document{tree: etree.NewDocument(), raw: file, ids: map[string]*etree.Element{}}
	if err := d.decode(); err != nil {
		return nil, err
	}
	p := parser{doc: d, text: d.text, parent: d.Top()}
	if err := p.document(); err != nil {
		return nil, err
	}
	return d, nil
}

// IsFault reports whether err describes a document, as opposed to a failure to read it.
func IsFault(err error) bool {
	return errors.Is(err, ErrMalformed) || errors.Is(err, ErrUnsupported) || errors.Is(err, ErrLimit)
}

// Top returns the root node of the XPath data model: the nameless parent of [Document.Root].
func (d *Document) Top() *etree.Element { return &d.tree.Element }

// Root returns the outermost element.
func (d *Document) Root() *etree.Element { return d.tree.Root() }

// File returns the bytes that were parsed.
func (d *Document) File() string { return d.raw }

// Encoding names the file's character encoding, such as "UTF-8" or "windows-1250".
func (d *Document) Encoding() string { return d.enc.name }

// ByID returns the one element that has this value in an attribute named Id, ID or id. With no
// schema to say which attributes are identifiers, all three count, under any prefix: then no
// other reader can take a reference to mean another element than we do.
func (d *Document) ByID(id string) (*etree.Element, error) {
	switch e, seen := d.ids[id]; {
	case !seen:
		return nil, fmt.Errorf("%w %.80q", ErrNoID, id)
	case e == nil:
		return nil, fmt.Errorf("%w %.80q", ErrDuplicateID, id)
	default:
		return e, nil
	}
}

// HasID reports whether any element has this Id.
func (d *Document) HasID(id string) bool {
	_, seen := d.ids[id]
	return seen
}

// HasDuplicateID reports whether two elements share an Id.
func (d *Document) HasDuplicateID() bool { return d.duplicateID }

func (d *Document) recordIDs(e *etree.Element) {
	for _, a := range e.Attr {
		if a.Space == "xmlns" || a.Key != "Id" && a.Key != "ID" && a.Key != "id" {
			continue
		}
		if other, seen := d.ids[a.Value]; seen && other != e {
			d.ids[a.Value], d.duplicateID = nil, true
		} else {
			d.ids[a.Value] = e
		}
	}
}
