package smime

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"slices"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki/ltv"
)

// forms returns the signed part as it is stored, and with canonical line ends. In a binary part
// every byte counts, so there the second form is left out.
func (s *signature) forms() []ltv.Content {
	form := func(open func() io.Reader) ltv.Content {
		return ltv.Content{Name: "the signed part", Open: func() (io.ReadCloser, error) { return io.NopCloser(open()), nil }}
	}
	stored := func() io.Reader { return rewound(s.content.whole) }
	if slices.ContainsFunc(s.content.leaves(), func(e *entity) bool { return e.encoding == "binary" }) {
		return []ltv.Content{form(stored)}
	}
	return []ltv.Content{form(stored), form(func() io.Reader { return &crlfReader{r: bufio.NewReader(stored())} })}
}

// shows reports whether the signed part, in either form, is the given content.
func (s *signature) shows(content io.Reader) (bool, error) {
	want, err := digest(content)
	if err != nil {
		return false, err
	}
	digests, err := digestForms(s.forms())
	return slices.Contains(digests, want), err
}

// withContent offers the signed part, and nothing else, as the detached content. It takes the
// canonical form, and says so, only if the stored one does not match and the canonical one does.
func (s *signature) withContent(ctx context.Context, opts ltv.Options) (_ ltv.Options, converted bool, err error) {
	if s.content == nil {
		return opts, false, nil
	}
	forms := s.forms()
	opts.Content = forms[:1]
	digests, err := digestForms(forms)
	if err != nil || len(slices.Compact(digests)) == 1 {
		return opts, false, err
	}
	for i := range forms {
		probe, err := cades.Verify(ctx, bytes.NewReader(s.body.data), int64(len(s.body.data)), ltv.Options{At: opts.At, Content: forms[i : i+1]})
		if err != nil || !probe.Has("digest-mismatch") && !probe.Has("signature-mismatch") {
			opts.Content = forms[i : i+1]
			return opts, i > 0, err
		}
	}
	return opts, false, nil
}

func digestForms(forms []ltv.Content) ([][sha256.Size]byte, error) {
	digests := make([][sha256.Size]byte, len(forms))
	for i, form := range forms {
		r, err := form.Open()
		if err == nil {
			digests[i], err = digest(r)
		}
		if err != nil {
			return nil, err
		}
	}
	return digests, nil
}

func digest(r io.Reader) ([sha256.Size]byte, error) {
	h := sha256.New()
	_, err := io.Copy(h, r)
	return [sha256.Size]byte(h.Sum(nil)), err
}

// crlfReader gives text the canonical line ends in which it is signed (RFC 8551, Section 3.1.1).
type crlfReader struct {
	r *bufio.Reader
	// returns counts the CRs that are held back until it is known whether they end a line.
	returns int
	out     bytes.Buffer
}

func (c *crlfReader) Read(p []byte) (int, error) {
	for c.out.Len() == 0 {
		piece, err := c.r.ReadSlice('\n')
		body := bytes.TrimSuffix(piece, []byte("\n"))
		text := bytes.TrimRight(body, "\r")
		if len(text) > 0 {
			c.release()
		}
		c.out.Write(text)
		c.returns += len(body) - len(text)
		switch {
		case err == nil:
			c.returns = 0
			c.out.WriteString("\r\n")
		case errors.Is(err, bufio.ErrBufferFull):
			if c.returns > maxLine {
				c.release()
			}
		default:
			if c.release(); c.out.Len() == 0 || !errors.Is(err, io.EOF) {
				return 0, err
			}
		}
	}
	return c.out.Read(p)
}

func (c *crlfReader) release() {
	c.out.Write(bytes.Repeat([]byte("\r"), c.returns))
	c.returns = 0
}
