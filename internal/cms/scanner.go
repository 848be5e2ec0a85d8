package cms

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"example.com/archived/internal/ber"
)

const bufferSize = 64 << 10

// span is a range of bytes in the source.
type span struct{ start, end int64 }

func (s span) size() int64 { return s.end - s.start }

func (s span) in(r io.ReaderAt) *io.SectionReader { return io.NewSectionReader(r, s.start, s.size()) }

// frame is a constructed element that a scanner has entered.
type frame struct {
	ber.Header
	raw []byte // the header as stored
	end int64  // where it ends; for an indefinite length, where its parent does
}

// scanner walks the elements of a source too large to hold. Its first error sticks.
type scanner struct {
	source   io.ReaderAt
	in       *bufio.Reader
	pos, end int64
	open     []frame
	held     int64 // bytes read into memory so far
	passed   int   // elements passed over so far
	err      error
	ioFailed bool
}

func newScanner(r io.ReaderAt, s span) *scanner {
	// The buffer serves headers; anything long is read past it. Only content in many pieces, which
	// a small file cannot have, gains from a large one.
	size := 4 * ber.MaxHeader
	if s.size() > bufferSize {
		size = bufferSize
	}
	return &scanner{source: r, in: bufio.NewReaderSize(s.in(r), size), pos: s.start, end: s.end}
}

func (s *scanner) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

func (s *scanner) failRead(err error) {
	if err != nil && s.err == nil {
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF // the file has shrunk
		}
		s.err, s.ioFailed = fmt.Errorf("reading the signature: %w", err), true
	}
}

// failure tells a bad file from a source that could not be read.
func (s *scanner) failure() error {
	if s.err == nil || s.ioFailed || errors.Is(s.err, ErrUnsupported) {
		return s.err
	}
	return fmt.Errorf("%w: %w (near byte %d)", ErrMalformed, s.err, s.pos)
}

// limit is the position that no element inside the innermost frame may pass.
func (s *scanner) limit() int64 {
	if len(s.open) == 0 {
		return s.end
	}
	return s.open[len(s.open)-1].end
}

func (s *scanner) ahead(n int64) []byte {
	if s.err != nil {
		return nil
	}
	data, err := s.in.Peek(int(min(n, s.limit()-s.pos)))
	s.failRead(err)
	return data
}

func (s *scanner) peek() ber.Header {
	h, err := ber.ParseHeader(s.ahead(ber.MaxHeader))
	if err == nil && h.Length > s.limit()-s.pos-int64(h.Size) {
		err = ber.ErrTruncated
	}
	if s.fail(err); s.err != nil {
		return ber.Header{}
	}
	return h
}

func (s *scanner) expect(tag ber.Tag) ber.Header {
	h := s.peek()
	if h.Tag != tag {
		s.fail(fmt.Errorf("found ASN.1 tag %#02x where %#02x belongs", byte(h.Tag), byte(tag)))
	}
	return h
}

func (s *scanner) skip(n int64) {
	if s.err != nil {
		return
	}
	s.pos += n
	if n > int64(s.in.Size()) {
		s.in.Reset(span{s.pos, s.end}.in(s.source))
		return
	}
	_, err := s.in.Discard(int(n))
	s.failRead(err)
}

func (s *scanner) enter(tag ber.Tag) frame {
	h := s.expect(tag)
	if len(s.open) >= ber.MaxDepth {
		s.fail(ber.ErrTooDeep)
	}
	f := frame{h, append([]byte(nil), s.ahead(int64(h.Size))...), s.limit()}
	s.skip(int64(h.Size))
	if h.Length != ber.Indefinite {
		f.end = s.pos + h.Length
	}
	s.open = append(s.open, f)
	return f
}

// atEnd reports whether the innermost frame has no more elements.
func (s *scanner) atEnd() bool {
	f := s.open[len(s.open)-1]
	if f.Length == ber.Indefinite {
		return string(s.ahead(2)) == "\x00\x00" || s.err != nil
	}
	return s.pos == f.end || s.err != nil
}

func (s *scanner) leave() {
	if !s.atEnd() {
		s.peek() // names the cause if the file is cut short
		s.fail(errors.New("an ASN.1 element holds more than it should"))
	}
	if s.open[len(s.open)-1].Length == ber.Indefinite {
		s.skip(2)
	}
	s.open = s.open[:len(s.open)-1]
}

// element reads the next element into memory.
func (s *scanner) element(tag ber.Tag) ber.Element {
	start := s.pos
	s.expect(tag)
	s.pass(start + MaxEnvelope - s.held)
	if s.err != nil {
		return ber.Element{}
	}
	raw := make([]byte, s.pos-start)
	s.held += int64(len(raw))
	_, err := io.ReadFull(span{start, s.pos}.in(s.source), raw)
	s.failRead(err)
	e, err := ber.Parse(raw)
	s.fail(err)
	return e
}

// pass moves over one element, which must end by the position stop.
func (s *scanner) pass(stop int64) {
	h := s.peek()
	if s.pos+h.Length > stop {
		s.fail(errEnvelope)
	}
	if s.passed++; s.passed > maxPassed {
		s.fail(fmt.Errorf("%w: it has more than %d elements within indefinite lengths", ErrUnsupported, maxPassed))
	}
	if h.Length != ber.Indefinite {
		s.skip(int64(h.Size) + h.Length)
		return
	}
	for s.enter(h.Tag); !s.atEnd(); {
		s.pass(stop)
	}
	s.leave()
}

// pieces walks one OCTET STRING, which BER may split into nested pieces (X.690, clause 8.7.3).
type pieces struct {
	*scanner
	depth int   // frames that were open before the string
	left  int64 // unread bytes of the current piece
	done  bool  // the string's own header was read

	count, size int64 // of the pieces so far
}

// Beyond freePieces, pieces must have leastPiece bytes on average. Signers write a thousand or more,
// and empty ones, which compress to nothing, would take minutes to pass.
const (
	freePieces = 1_000_000
	leastPiece = 128
)

// next moves to the start of the next piece's bytes.
func (p *pieces) next() bool {
	for ; p.err == nil; p.count++ {
		switch inside := len(p.open) > p.depth; {
		case p.count > freePieces+p.size/leastPiece:
			p.fail(fmt.Errorf("%w: its content is in more than %d tiny pieces", ErrUnsupported, freePieces))
		case !inside && p.done:
			return false
		case inside && p.atEnd():
			p.leave()
		case p.peek().Tag == ber.OctetString|ber.Constructed:
			p.done = true
			p.enter(ber.OctetString | ber.Constructed)
		default:
			h := p.expect(ber.OctetString)
			p.skip(int64(h.Size))
			p.done, p.left, p.count, p.size = true, h.Length, p.count+1, p.size+h.Length
			return p.err == nil
		}
	}
	return false
}

func (p *pieces) Read(buf []byte) (int, error) {
	for p.left == 0 && p.err == nil {
		if !p.next() && p.err == nil {
			return 0, io.EOF
		}
	}
	if p.err != nil {
		return 0, p.failure()
	}
	n, err := p.in.Read(buf[:min(int64(len(buf)), p.left)])
	p.pos, p.left = p.pos+int64(n), p.left-int64(n)
	p.failRead(err)
	return n, p.failure()
}
