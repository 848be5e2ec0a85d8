// Package cms reads, builds and extends CMS SignedData (RFC 5652). It knows the encoding only: no
// cryptography and no trust.
//
// The content is never held in memory; it is streamed from the source whenever it is asked for.
// Every part that is not edited is written back byte for byte, in its own BER form and order.
// Start with [Read], or with [Build] for a new signature.
package cms

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"example.com/archived/internal/ber"
)

// Content types.
const (
	OIDData       = "1.2.840.113549.1.7.1"
	OIDSignedData = "1.2.840.113549.1.7.2"
)

// MaxEnvelope limits everything but the content: certificates, revocation data and signers.
const MaxEnvelope = 256 << 20

// Limits on lists whose members take far more memory than their bytes.
const (
	// MaxAttributes limits a signer's signed or unsigned attributes, counted with their values.
	MaxAttributes = 4096
	// MaxSigners counts no countersignatures.
	MaxSigners = 256
	// maxPassed limits the elements that are passed over to find where indefinite lengths end.
	maxPassed = 1_000_000
)

// Every error of [Read] wraps one of these, unless the source itself could not be read.
var (
	ErrMalformed   = errors.New("not a well-formed CMS signature")
	ErrUnsupported = errors.New("unsupported CMS file")
)

var errEnvelope = fmt.Errorf("%w: certificates, revocation data and signers take more than %d MiB", ErrUnsupported, MaxEnvelope>>20)

// Algorithm is an AlgorithmIdentifier.
type Algorithm struct {
	OID string
	Raw []byte
}

// ReadAlgorithm reads an AlgorithmIdentifier.
func ReadAlgorithm(r *ber.Reader) Algorithm {
	e := r.Next(ber.Sequence)
	return Algorithm{r.Inside(e).OID(), e.Raw}
}

// Set is SignedData.certificates or SignedData.crls. Raw is nil if the field is absent.
type Set struct {
	ber.Element
	Items []ber.Element
}

// SignedData is one parsed signature file.
type SignedData struct {
	Version          int
	DigestAlgorithms []Algorithm
	ContentType      string
	RawContentType   []byte
	Detached         bool
	ContentSize      int64
	Certificates     Set
	CRLs             Set
	Signers          []*Signer
	// EnvelopeSize is the size of all that was read into memory: everything but the content.
	EnvelopeSize int64
	// Trailing counts the bytes that follow the signature in the file.
	Trailing int64

	source   io.ReaderAt
	armour   *armour
	wrappers [3]frame // ContentInfo, its [0], and SignedData
	encap    span     // encapContentInfo
	eContent span     // the OCTET STRING
	trailing span

	rawType, version, digests, signers ber.Element
}

// Parse reads a signature that is held in memory.
func Parse(data []byte) (*SignedData, error) { return Read(bytes.NewReader(data), int64(len(data))) }

// Read reads a signature in DER, BER, PEM or bare base64. The result goes on using r.
func Read(r io.ReaderAt, size int64) (*SignedData, error) {
	r, size, armour, err := unarmour(r, size)
	if err != nil {
		return nil, err
	}
	sd := &SignedData{source: r, armour: armour}
	s := newScanner(r, span{0, size})
	sd.readHead(s)
	sd.readEncapsulated(s)
	sd.readTail(s)
	if s.err != nil {
		return nil, s.failure()
	}
	return sd, nil
}

func (sd *SignedData) readHead(s *scanner) {
	sd.wrappers[0] = s.enter(ber.Sequence)
	sd.rawType = s.element(ber.OID)
	kind, err := sd.rawType.OID()
	s.fail(err)
	if kind != OIDSignedData {
		s.fail(fmt.Errorf("%w: it holds no signature but data of type %s", ErrUnsupported, kind))
	}
	sd.wrappers[1] = s.enter(ber.Context(0))
	sd.wrappers[2] = s.enter(ber.Sequence)
	sd.version = s.element(ber.Integer)
	sd.Version, err = sd.version.Int()
	s.fail(err)
	sd.digests = s.element(ber.Set)
	r := sd.digests.Reader()
	for _, e := range r.Rest() {
		sd.DigestAlgorithms = append(sd.DigestAlgorithms, Algorithm{r.Inside(e).OID(), e.Raw})
	}
	s.fail(r.Err())
}

func (sd *SignedData) readEncapsulated(s *scanner) {
	sd.encap.start = s.pos
	s.enter(ber.Sequence)
	contentType := s.element(ber.OID)
	oid, err := contentType.OID()
	s.fail(err)
	sd.ContentType, sd.RawContentType = oid, contentType.Raw
	if sd.Detached = s.atEnd(); !sd.Detached {
		s.enter(ber.Context(0))
		sd.eContent.start = s.pos
		pieces := pieces{scanner: s, depth: len(s.open)}
		for pieces.next() {
			sd.ContentSize += pieces.left
			s.skip(pieces.left)
		}
		sd.eContent.end = s.pos
		s.leave()
	}
	s.leave()
	sd.encap.end = s.pos
}

func (sd *SignedData) readTail(s *scanner) {
	if s.limit()-s.pos > MaxEnvelope {
		s.fail(errEnvelope)
	}
	sd.Certificates = readSet(s, ber.Context(0))
	sd.CRLs = readSet(s, ber.Context(1))
	sd.signers = s.element(ber.Set)
	infos, err := sd.signers.Children()
	if s.fail(err); len(infos) > MaxSigners {
		s.fail(fmt.Errorf("%w: it has more than %d signers", ErrUnsupported, MaxSigners))
	}
	for i := 0; i < len(infos) && s.err == nil; i++ {
		signer, err := ParseSigner(infos[i])
		s.fail(err)
		sd.Signers = append(sd.Signers, signer)
	}
	for range sd.wrappers {
		s.leave()
	}
	sd.trailing = span{s.pos, s.end}
	sd.EnvelopeSize, sd.Trailing = s.held, sd.trailing.size()
}

func readSet(s *scanner, tag ber.Tag) Set {
	if s.peek().Tag != tag {
		return Set{}
	}
	e := s.element(tag)
	items, err := e.Children()
	s.fail(err)
	return Set{e, items}
}

// Content returns a new reader of the attached content, which is empty for a detached signature.
func (sd *SignedData) Content() io.Reader {
	return &pieces{scanner: newScanner(sd.source, sd.eContent), done: sd.Detached}
}

// Encapsulated returns a new reader of the whole encapContentInfo element, as stored.
func (sd *SignedData) Encapsulated() io.Reader { return sd.encap.in(sd.source) }

// EncapsulatedDER is like [SignedData.Encapsulated], but re-encodes the element as DER.
func (sd *SignedData) EncapsulatedDER() io.Reader {
	return io.MultiReader(bytes.NewReader(sd.headDER()), sd.Content())
}

// EncapsulatedIsDER reports whether encapContentInfo is stored in DER.
func (sd *SignedData) EncapsulatedIsDER() bool {
	head := sd.headDER()
	if int64(len(head))+sd.ContentSize != sd.encap.size() {
		return false
	}
	start, err := readStart(sd.encap.in(sd.source), int64(len(head)))
	return err == nil && bytes.Equal(start, head)
}

// headDER returns the DER of encapContentInfo up to the first byte of the content.
func (sd *SignedData) headDER() []byte {
	var inner []byte
	if !sd.Detached {
		octets := ber.AppendHeader(nil, ber.OctetString, sd.ContentSize)
		inner = append(ber.AppendHeader(nil, ber.Context(0), int64(len(octets))+sd.ContentSize), octets...)
	}
	inner = append(ber.EncodeOID(sd.ContentType), inner...)
	return append(ber.AppendHeader(nil, ber.Sequence, int64(len(inner))+sd.ContentSize), inner...)
}
