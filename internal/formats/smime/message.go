package smime

import (
	"fmt"
	"io"
	"strings"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki/verdict"
)

// message is what the parts of a message, or of a signed part, amount to.
type message struct {
	root *entity
	// signatures are the outermost ones.
	signatures []*signature
	// unsigned describes the parts that none of them covers.
	unsigned  []string
	encrypted bool
	ambiguous bool
}

// signature is one CMS signature within a message.
type signature struct {
	holder *entity
	body   body
	// content is the signed part of a multipart/signed; it is nil for an opaque signature.
	content *entity
	// covers describes the signed parts, and inner lists the signatures among them.
	covers []string
	inner  []*signature
	// fault is intact unless the message around the signature keeps it from being verified.
	fault verdict.Integrity
}

// reader sorts the parts of a message into signed and unsigned ones.
type reader struct {
	parser
	signatures int
}

func read(r io.ReaderAt, size int64) (*message, error) {
	m, err := walkAll(r, size)
	if err == nil && len(m.signatures) == 0 && !m.encrypted {
		return nil, ErrNotSigned
	}
	return m, err
}

func walkAll(r io.ReaderAt, size int64) (*message, error) {
	var rd reader
	root, err := rd.message(io.NewSectionReader(r, 0, size), 0)
	if err != nil {
		return nil, err
	}
	m := &message{root: root}
	return m, rd.walk(m, root, "")
}

func isSignatureType(mediaType string) bool {
	return mediaType == "application/pkcs7-signature" || mediaType == "application/x-pkcs7-signature"
}

func (e *entity) isClearSigned() bool {
	return e.mediaType == "multipart/signed" && (isSignatureType(strings.ToLower(e.params["protocol"])) ||
		len(e.parts) > 1 && (isSignatureType(e.parts[1].mediaType) || e.parts[1].isGeneric(".p7s")))
}

func (e *entity) isOpaque() bool {
	return e.mediaType == "application/pkcs7-mime" || e.mediaType == "application/x-pkcs7-mime" || e.isGeneric(".p7m")
}

// walk adds e to m. where ends the description of each part.
func (rd *reader) walk(m *message, e *entity, where string) error {
	m.ambiguous = m.ambiguous || e.ambiguous
	parts := e.parts
	switch {
	case e.isClearSigned():
		if err := rd.addClearSigned(m, e, where); err != nil {
			return err
		}
		parts = parts[min(len(parts), 2):]
	case e.isOpaque():
		return rd.addOpaque(m, e, where)
	case len(parts) == 0:
		return m.addUnsigned(e, where)
	case !strings.HasPrefix(e.mediaType, "multipart/"):
		where = " in a forwarded message"
	}
	for _, part := range parts {
		if err := rd.walk(m, part, where); err != nil {
			return err
		}
	}
	if e.epilogue {
		m.unsigned = append(m.unsigned, "text after the last part"+where)
	}
	return nil
}

func (m *message) addUnsigned(e *entity, where string) error {
	blank, err := e.isBlank()
	if !blank {
		m.unsigned = append(m.unsigned, e.String()+where)
	}
	return err
}

// addClearSigned takes a multipart/signed (RFC 1847, Section 2.1): the content, then the signature.
func (rd *reader) addClearSigned(m *message, e *entity, where string) error {
	s := &signature{fault: verdict.Sound()}
	if len(e.parts) < 2 {
		s.fault.Skip("malformed", "the message says that it is signed, but its signature part is missing; it may be truncated")
		m.signatures = append(m.signatures, s)
		return nil
	}
	var err error
	s.content, s.holder = e.parts[0], e.parts[1]
	if s.body, err = rd.decode(s.holder); err != nil {
		return err
	}
	// A mail program shows a part by its own type, whatever the message says is in it.
	if !isSignatureType(s.holder.mediaType) && !s.holder.isOpaque() && s.holder.mediaType != "application/octet-stream" {
		m.unsigned = append(m.unsigned, s.holder.String()+" in place of the signature"+where)
	}
	// A signature that brings its own content would verify whatever the first part shows.
	if sd, err := cms.Parse(s.body.data); err == nil && !sd.Detached {
		same, err := s.shows(sd.Content())
		if err != nil {
			return err
		} else if !same {
			s.fault.Break("digest-mismatch", "the signature holds and covers other content than the message shows")
		}
	}
	return rd.add(m, s, s.content, where)
}

// addOpaque takes an application/pkcs7-mime part (RFC 8551, Section 3.5.2).
func (rd *reader) addOpaque(m *message, e *entity, where string) error {
	b, err := rd.decode(e)
	if err != nil {
		return err
	}
	kind := strings.ToLower(e.params["smime-type"])
	if kind == "certs-only" || kind != "signed-data" && !cms.Sniff(b.data) {
		m.encrypted = m.encrypted || strings.HasSuffix(kind, "enveloped-data")
		return m.addUnsigned(e, where)
	}
	var content *entity
	if sd, err := cms.Parse(b.data); err == nil && !sd.Detached {
		data, err := rd.readAll(sd.Content(), sd.ContentSize)
		if err != nil {
			return err
		}
		if Sniff(data[:min(len(data), maxLine)]) {
			if content, err = rd.message(inMemory(data), e.depth+1); err != nil {
				return err
			}
		}
	}
	return rd.add(m, &signature{holder: e, body: b, fault: verdict.Sound()}, content, where)
}

// add records a signature over content, which is nil if what is signed is not a MIME entity.
func (rd *reader) add(m *message, s *signature, content *entity, where string) error {
	if rd.signatures++; rd.signatures > MaxSignatures {
		return fmt.Errorf("%w: it has more than %d signatures", errLimit, MaxSignatures)
	}
	m.signatures = append(m.signatures, s)
	if s.body.rest {
		m.unsigned = append(m.unsigned, "text after the signature"+where)
	}
	if content == nil {
		s.covers = []string{"the content of " + s.holder.String() + where}
		return nil
	}
	var inner message
	err := rd.walk(&inner, content, where)
	s.covers, s.inner = inner.unsigned, inner.signatures
	for _, nested := range s.inner {
		s.covers = append(s.covers, nested.covers...)
	}
	return err
}
