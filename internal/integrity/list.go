// Package integrity makes and verifies chains of integrity signatures, as Annex B of NBÚ's
// "Formáty zaručených elektronických podpisov" 3.0 defines them.
//
// A link is a time-stamped signature over a list of files and their hashes. A link renews others
// by listing their files afresh and, last, those links themselves. [Sealer] makes links, and
// [Verifier] judges them from their own bytes and the user's trust anchors alone.
package integrity

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// Entry is one file of a list.
type Entry struct {
	File string
	// Digest has no Hash if the list names an algorithm that is not known.
	Digest store.Digest
	Notice string
	// Journal is the head of the journal that the link seals. Only a first entry has it.
	Journal *store.Head
}

// maxEntries is the most entries that a list may have.
const maxEntries = 500_000

// shortestEntry is about the least that an entry with a real hash takes, in bytes.
const shortestEntry = 64

var byteOrderMark = []byte("\xef\xbb\xbf")

// MarshalList writes a list as clause B.3 has it.
func MarshalList(entries []Entry) []byte {
	const upperHex = "0123456789ABCDEF"
	out := make([]byte, 0, 200*len(entries))
	labels := map[pki.Hash]string{}
	for _, e := range entries {
		h := e.Digest.Hash
		if labels[h] == "" {
			labels[h] = "\r\nHASH(" + strings.ToUpper(h.String()) + ":" + strings.ReplaceAll(h.OID(), ".", " ") + ")="
		}
		out = append(append(append(out, "FILE="...), EscapeFile(e.File)...), labels[h]...)
		for _, b := range e.Digest.Sum {
			out = append(out, upperHex[b>>4], upperHex[b&15])
		}
		if e.Notice != "" {
			out = append(append(out, "\r\nNOTICE="...), e.fullNotice()...)
		}
		out = append(out, "\r\n"...)
	}
	return out
}

// EscapeFile returns a stored path as a list has it. The standard has no escapes, and readers
// trim spaces, so a percent sign and a space at either end are percent-encoded.
func EscapeFile(path string) string { return escapeEdges(strings.ReplaceAll(path, "%", "%25")) }

func escapeEdges(s string) string {
	core := strings.TrimLeft(s, " ")
	before := len(s) - len(core)
	core = strings.TrimRight(core, " ")
	return strings.Repeat("%20", before) + core + strings.Repeat("%20", len(s)-before-len(core))
}

var fileUnescaper = strings.NewReplacer("%25", "%", "%20", " ")

// LooksLikeList reports whether content starts as a list does.
func LooksLikeList(content []byte) bool {
	rest, ok := bytes.CutPrefix(bytes.TrimLeft(bytes.TrimPrefix(content, byteOrderMark), " \t\r\n"), []byte("FILE"))
	return ok && bytes.HasPrefix(bytes.TrimLeft(rest, " \t"), []byte("=")) && bytes.Contains(rest, []byte("\nHASH"))
}

// ParseList reads a list. The standard prints it with three different spacings, so spaces around
// the punctuation are free, as are the line ends, the case of hex digits and dots in the OID.
func ParseList(content []byte) ([]Entry, error) {
	p := listParser{hashes: map[string]pki.Hash{}}
	p.entries = make([]Entry, 0, min(bytes.Count(content, []byte("\nHASH")), len(content)/shortestEntry, maxEntries))
	number := 0
	for line := range strings.Lines(string(bytes.TrimPrefix(content, byteOrderMark))) {
		number++
		if err := p.line(trim(line)); err != nil {
			return nil, fmt.Errorf("line %d of the list: %w", number, err)
		}
	}
	if p.last == "" || p.last == "FILE" {
		return nil, errors.New("the list ends before the hash of a file")
	}
	for i := range p.entries {
		// Other writers do not escape, and their names may be URLs.
		if e := &p.entries[i]; strings.Contains(e.File, "%") && e.Role() != RoleForeign {
			e.File = fileUnescaper.Replace(e.File)
		}
	}
	return p.entries, nil
}

// trim is strings.Trim for spaces, tabs and line ends, without setting up a cutset for every line.
func trim(s string) string {
	blank := func(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }
	for len(s) > 0 && blank(s[0]) {
		s = s[1:]
	}
	for len(s) > 0 && blank(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}

type listParser struct {
	entries []Entry
	last    string              // the label of the line before
	hashes  map[string]pki.Hash // by the text between HASH and "="
}

func (p *listParser) line(line string) error {
	if line == "" {
		return nil
	}
	label, value, found := strings.Cut(line, "=")
	label, value = trim(label), trim(value)
	algorithm, isHash := strings.CutPrefix(label, "HASH")
	if isHash {
		label = "HASH"
	}
	previous := p.last
	p.last = label
	switch {
	case found && label == "FILE" && previous != "FILE" && value != "":
		if len(p.entries) == maxEntries {
			return fmt.Errorf("more than %d entries", maxEntries)
		}
		p.entries = append(p.entries, Entry{File: value})
	case found && isHash && previous == "FILE":
		return p.hash(algorithm, value)
	case found && label == "NOTICE" && previous == "HASH":
		p.entries[len(p.entries)-1].setNotice(value)
	default:
		return errors.New("an entry is a FILE line with a name, a HASH line and at most one NOTICE line")
	}
	return nil
}

// hash reads "(name:OID)" and the digest. The OID selects the algorithm; the name is for people.
func (p *listParser) hash(algorithm, digits string) error {
	h, seen := p.hashes[algorithm]
	if !seen {
		inside, open := strings.CutPrefix(trim(algorithm), "(")
		inside, closed := strings.CutSuffix(inside, ")")
		_, oid, named := strings.Cut(inside, ":")
		if !open || !closed || !named {
			return errors.New("HASH is not followed by (name:OID)")
		}
		h, _ = pki.HashByOID(strings.Join(strings.Fields(strings.ReplaceAll(oid, ".", " ")), "."))
		p.hashes[algorithm] = h
	}
	sum, err := hex.DecodeString(digits)
	if err != nil || len(sum) == 0 || h != 0 && len(sum) != h.Size() {
		return errors.New("the hash is not hexadecimal of the algorithm's length")
	}
	p.entries[len(p.entries)-1].Digest = store.Digest{Hash: h, Sum: sum}
	return nil
}
