package smime

import (
	"bufio"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"example.com/archived/internal/pki/ltv"
)

func text(t *testing.T, r io.Reader) string {
	t.Helper()
	data, err := io.ReadAll(r)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestPartsAreCutFromTheRawBytes(t *testing.T) {
	const header = "Content-Type: multipart/mixed;\r\n\tboundary=b\r\n\r\npreamble\r\n"
	long := strings.Repeat("x", 2*maxLine-1) // its CR ends one buffer, and its LF starts the next
	padded := "--b" + strings.Repeat(" ", 2*maxLine) + "x"
	for body, want := range map[string][]string{
		"--b\r\nA: 1\r\n\r\n=41\r\n\r\n--b \t\r\ntwo\r\n--b--\r\n": {"A: 1\r\n\r\n=41\r\n", "two"},
		"--b\none\r\n\n--b\n--b\n\n--b--":                          {"one\r\n", "", ""},
		"--b\n--bx\n --b\n--b-\n--b\nnever closed\n":               {"--bx\n --b\n--b-", "never closed\n"},
		"--b\r\n" + long + "\r\n--b\r\n" + padded + "\r\n--b--":    {long, padded},
		"--b--\n--b\nepilogue\n":                                   nil,
	} {
		e, err := new(parser).message(inMemory([]byte(header+body)), 0)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, part := range e.parts {
			got = append(got, text(t, part.whole))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%.60q: got %.60q", body, got)
		}
	}
}

func TestCanonicalLineEnds(t *testing.T) {
	lineEnd := regexp.MustCompile(`\r*\n`)
	for _, in := range []string{"", "a\nb\r\nc\r\r\n\n", "a\rb\r", strings.Repeat("x", 15) + "\r\ny", strings.Repeat("x", 15) + "\ry\n"} {
		got := text(t, iotest.OneByteReader(&crlfReader{r: bufio.NewReaderSize(strings.NewReader(in), 16)}))
		if want := lineEnd.ReplaceAllString(in, "\r\n"); got != want {
			t.Errorf("%q: got %q, want %q", in, got, want)
		}
	}
}

func TestSniff(t *testing.T) {
	for head, want := range map[string]bool{
		"MIME-Version: 1.0\r\ncontent-type: text/plain\r\n\r\n":        true,
		"\uFEFFFrom a Mon Jan 1\nSubject: x\n y\nContent-Type: a/b\n":  true,
		strings.Repeat("Received: from a relay\r\n", 400) + "Content-": true,
		"Subject: x\n\nContent-Type: a/b\n":                            false,
		"Dear Sir,\nContent-Type: a/b\n":                               false,
		"%PDF-1.7\n":                                                   false,
		`{"a":1,"b":2}`:                                                false,
		"":                                                             false,
	} {
		if Sniff([]byte(head)) != want {
			t.Errorf("%.40q: want %v", head, want)
		}
	}
}

func TestLimitsRefuseWithTheCause(t *testing.T) {
	const mixed = "Content-Type: multipart/mixed; boundary=b\n\n"
	const opaque = "--b\nContent-Type: application/pkcs7-mime; smime-type=signed-data\n\nx\n"
	for cause, message := range map[string]string{
		"nested more than": strings.Repeat("Content-Type: message/rfc822\n\n", 10_000),
		"10000 parts":      mixed + strings.Repeat("--b\n", 100_000),
		"100 signatures":   mixed + strings.Repeat(opaque, MaxSignatures+1),
		"header is longer": "Content-Type: a/b\n" + strings.Repeat("X: "+strings.Repeat("y", 900)+"\n", 2000),
	} {
		report := verify(t, message, ltv.Options{})
		if !report.Has("too-large") || !strings.Contains(report.Reasons[0].Message, cause) {
			t.Errorf("%s: %+v", cause, report.Verdict)
		}
	}
}

func TestUnsignedMessages(t *testing.T) {
	for _, message := range []string{
		"Content-Type: text/plain\n\nhello",
		"Content-Type: multipart/signed; protocol=\"application/pgp-signature\"; boundary=b\n\n--b\n\nhello\n--b\nContent-Type: application/pgp-signature\n\nx\n--b--\n",
		"Content-Type: application/pkcs7-mime; smime-type=certs-only\n\nx",
		"Content-Type: application/octet-stream; name=a.p7m\n\nno signature",
	} {
		if _, err := Verify(t.Context(), strings.NewReader(message), int64(len(message)), ltv.Options{}); !errors.Is(err, ErrNotSigned) {
			t.Errorf("%q: %v", message, err)
		}
	}
}

func TestShortFileIsAnError(t *testing.T) {
	message := "Content-Type: multipart/signed; protocol=\"application/pkcs7-signature\"; boundary=b\n\n--b\n" + strings.Repeat("text\n", 1000)
	if _, err := Verify(t.Context(), strings.NewReader(message), int64(len(message))+1, ltv.Options{}); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
}
