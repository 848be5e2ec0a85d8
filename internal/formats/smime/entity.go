package smime

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"path"
	"regexp"
	"strings"
)

// Limits on a message. Only signatures and encoded forwarded messages are held in memory.
const (
	MaxDepth      = 16
	MaxParts      = 10_000
	MaxSignatures = 100
	MaxHeaderSize = 1 << 20
	MaxDecoded    = 128 << 20
)

// errLimit marks a message that exceeds a limit.
var errLimit = errors.New("the message exceeds a limit")

// entity is a message or one of its parts (RFC 2045, Section 2.4), located in its source. The
// standard library's readers cannot be used: they decode, and do not tell where a part lies.
type entity struct {
	whole, body *io.SectionReader
	depth       int

	mediaType string
	params    map[string]string
	encoding  string
	name      string
	// ambiguous tells that a header which decides the structure is given twice.
	ambiguous bool

	// parts are those of a multipart, or the one message within a forwarded message.
	parts []*entity
	// wrapper is the source of a forwarded message that has a transfer encoding.
	wrapper *body
	// epilogue tells that there is text after the last part.
	epilogue bool
}

// parser holds what one message may still use of its limits.
type parser struct{ parts, decoded int64 }

// section returns the bytes of s from one offset to another, as a section of the source of s.
func section(s *io.SectionReader, from, to int64) *io.SectionReader {
	source, start, _ := s.Outer()
	return io.NewSectionReader(source, start+from, to-from)
}

func rewound(s *io.SectionReader) *io.SectionReader { return section(s, 0, s.Size()) }

func inMemory(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

// message parses a whole message, which may follow what mail programs put first in a saved file.
func (p *parser) message(s *io.SectionReader, depth int) (*entity, error) {
	head := make([]byte, min(s.Size(), 1024))
	if _, err := io.ReadFull(rewound(s), head); err != nil {
		return nil, err
	}
	return p.parse(section(s, int64(len(head)-len(skipFilePrefix(head))), s.Size()), depth)
}

// skipFilePrefix skips a byte-order mark, blank lines and the "From " line of a mailbox file.
func skipFilePrefix(head []byte) []byte {
	head = bytes.TrimLeft(head, "\uFEFF\r\n")
	if bytes.HasPrefix(head, []byte("From ")) {
		_, head, _ = bytes.Cut(head, []byte("\n"))
	}
	return head
}

func (p *parser) parse(s *io.SectionReader, depth int) (*entity, error) {
	if depth > MaxDepth {
		return nil, fmt.Errorf("%w: its parts are nested more than %d deep", errLimit, MaxDepth)
	}
	e := &entity{whole: s, depth: depth}
	if err := e.readHeader(); err != nil {
		return nil, err
	}
	switch {
	case strings.HasPrefix(e.mediaType, "multipart/") && e.params["boundary"] != "":
		return e, p.parseParts(e)
	case e.mediaType == "message/rfc822" || e.mediaType == "message/global" || e.isGeneric(".eml"):
		return e, p.parseForwarded(e)
	}
	return e, nil
}

// isGeneric reports whether e is an attachment of no stated type with this extension (RFC 8551,
// Section 3.10).
func (e *entity) isGeneric(extension string) bool {
	return e.mediaType == "application/octet-stream" && strings.EqualFold(path.Ext(e.name), extension)
}

func (p *parser) parseForwarded(e *entity) error {
	inner := e.body
	if e.isEncoded() {
		b, err := p.decode(e)
		if err != nil || b.rest {
			return err // with text after the base64, the part is left whole
		}
		e.wrapper, inner = &b, inMemory(b.data)
	}
	message, err := p.message(inner, e.depth+1)
	e.parts = []*entity{message}
	return err
}

var (
	headerLine    = regexp.MustCompile(`^([A-Za-z0-9][!-9;-~]*)[ \t]*:`)
	looseBoundary = regexp.MustCompile(`(?i);\s*boundary\s*=\s*(?:"([^"]+)"|([^;\s]+))`)
)

// readHeader reads up to the first blank line, or the first that cannot be part of a header.
func (e *entity) readHeader() error {
	fields := map[string][]byte{}
	var current string
	end := int64(0)
	err := eachLine(e.whole, func(l line) bool {
		switch name := headerLine.FindSubmatch(l.text); {
		case len(l.text) == 0:
			end = l.next
			return false
		case l.start > 0 && (l.text[0] == ' ' || l.text[0] == '\t'):
			fields[current] = append(fields[current], l.text...)
		case name != nil:
			current = strings.ToLower(string(name[1]))
			if _, twice := fields[current]; twice {
				e.ambiguous = e.ambiguous || current == "content-type" || current == "content-transfer-encoding"
				current = ""
			}
			fields[current] = bytes.Clone(l.text[len(name[0]):])
		default:
			return false
		}
		end = l.next
		return end <= MaxHeaderSize
	})
	if end > MaxHeaderSize {
		return fmt.Errorf("%w: a header is longer than %d KiB", errLimit, MaxHeaderSize>>10)
	}
	e.body = section(e.whole, end, e.whole.Size())
	e.encoding = strings.ToLower(string(bytes.TrimSpace(fields["content-transfer-encoding"])))
	e.readType(string(fields["content-type"]), string(fields["content-disposition"]))
	return err
}

func (e *entity) readType(contentType, disposition string) {
	var err error
	if e.mediaType, e.params, err = mime.ParseMediaType(contentType); err != nil {
		// Old mail programs leave out the quotes that some values need.
		mediaType, _, _ := strings.Cut(contentType, ";")
		e.mediaType, e.params = strings.ToLower(strings.TrimSpace(mediaType)), map[string]string{}
		if m := looseBoundary.FindStringSubmatch(contentType); m != nil {
			e.params["boundary"] = m[1] + m[2]
		}
	}
	if e.mediaType == "" {
		e.mediaType = "text/plain" // RFC 2045, Section 5.2
	}
	// The envelopes in ZEPf containers give the name with no disposition type before it.
	if first, _, _ := strings.Cut(disposition, ";"); strings.Contains(first, "=") {
		disposition = "attachment;" + disposition
	}
	if _, params, _ := mime.ParseMediaType(disposition); params["filename"] != "" {
		e.name = params["filename"]
	} else {
		e.name = e.params["name"]
	}
	if name, err := new(mime.WordDecoder).DecodeHeader(e.name); err == nil {
		e.name = name
	}
}

// parseParts splits a multipart body (RFC 2046, Section 5.1.1). The line end before a delimiter
// belongs to the delimiter. Without a closing delimiter, the last part runs to the end.
func (p *parser) parseParts(e *entity) error {
	delimiter := []byte("--" + e.params["boundary"])
	var bodies []*io.SectionReader
	start, previousEnd, closed := int64(-1), int64(0), false
	err := eachLine(e.body, func(l line) bool {
		text := bytes.TrimRight(l.text, " \t")
		if closed {
			e.epilogue = len(text) > 0
			return !e.epilogue
		}
		if rest, ok := bytes.CutPrefix(text, delimiter); ok && (len(rest) == 0 || string(rest) == "--") {
			if start >= 0 {
				bodies = append(bodies, section(e.body, start, max(start, previousEnd)))
			}
			start, closed = l.next, len(rest) > 0
		}
		previousEnd = l.end
		return len(bodies) <= MaxParts
	})
	if err != nil {
		return err
	}
	if start >= 0 && !closed {
		bodies = append(bodies, section(e.body, start, e.body.Size()))
	}
	if p.parts += int64(len(bodies)); p.parts > MaxParts {
		return fmt.Errorf("%w: it has more than %d parts", errLimit, MaxParts)
	}
	for _, body := range bodies {
		part, err := p.parse(body, e.depth+1)
		if err != nil {
			return err
		}
		e.parts = append(e.parts, part)
	}
	return nil
}

// maxLine is how much of a line eachLine shows. RFC 5322 allows 998 bytes.
const maxLine = 16 << 10

// line is one line of a section: it begins at start, its line end at end, and the next at next.
type line struct {
	// text lacks the line end, and is cut off if the line is longer than maxLine.
	text             []byte
	start, end, next int64
}

// eachLine calls visit for each line of s until it returns false.
func eachLine(s *io.SectionReader, visit func(line) bool) error {
	r := bufio.NewReaderSize(rewound(s), int(min(s.Size()+1, maxLine)))
	for l := (line{}); l.next < s.Size(); {
		piece, err := r.ReadSlice('\n')
		l = line{text: piece, start: l.next, next: l.next + int64(len(piece))}
		afterCR := false
		if errors.Is(err, bufio.ErrBufferFull) {
			l.text = append(bytes.Clone(piece), '.') // so that the cut line is neither blank nor a delimiter
		}
		for errors.Is(err, bufio.ErrBufferFull) {
			afterCR = piece[len(piece)-1] == '\r'
			piece, err = r.ReadSlice('\n')
			l.next += int64(len(piece))
		}
		if errors.Is(err, io.EOF) && l.next < s.Size() {
			return io.ErrUnexpectedEOF
		} else if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		switch l.end = l.next; {
		case bytes.HasSuffix(piece, []byte("\r\n")) || afterCR && string(piece) == "\n":
			l.end -= 2
		case err == nil:
			l.end--
		}
		l.text = bytes.TrimRight(l.text, "\r\n")
		if !visit(l) {
			break
		}
	}
	return nil
}

// leaves returns the parts of e, at any depth, that have no parts of their own.
func (e *entity) leaves() []*entity {
	if len(e.parts) == 0 {
		return []*entity{e}
	}
	var leaves []*entity
	for _, part := range e.parts {
		leaves = append(leaves, part.leaves()...)
	}
	return leaves
}

// isBlank reports whether e has nothing that a reader would see.
func (e *entity) isBlank() (blank bool, err error) {
	blank = true
	err = eachLine(e.body, func(l line) bool {
		blank = len(bytes.TrimSpace(l.text)) == 0
		return blank
	})
	return blank, err
}

// String describes a leaf for a person.
func (e *entity) String() string {
	switch {
	case e.name != "":
		return fmt.Sprintf("attachment %q", e.name)
	case e.mediaType == "text/plain":
		return "message text"
	case e.mediaType == "text/html":
		return "message text in HTML"
	}
	return "a part of type " + e.mediaType
}
