package check

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"example.com/archived/internal/card"
	"example.com/archived/internal/formats/policy"
	"example.com/archived/internal/formats/trustlist"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
)

// Report is the answer for one file. It has its own MarshalJSON, so keep it in a named field
// rather than embedding it.
type Report struct {
	verdict.Report
	// Card is the record in a card dump. OtherCards follow it in an export of several cards.
	Card       *card.Card  `json:"card,omitempty"`
	OtherCards []card.Card `json:"other_cards,omitempty"`
	// Files are the files that an integrity signature or a bundle proves.
	Files []integrity.FileReport `json:"files,omitempty"`
	// Summary, Documents and Anchors are those of a bundle: its verdict in a sentence, the verdicts
	// on the signed documents in it, and what was trusted.
	Summary   string     `json:"summary,omitempty"`
	Documents []Document `json:"documents,omitempty"`
	Anchors   []Anchor   `json:"anchors,omitempty"`
	// Policy describes a file that is itself a signature policy.
	Policy *policy.Summary `json:"policy,omitempty"`
	// TrustedList describes a file that is a trusted list.
	TrustedList *trustlist.Summary `json:"trusted_list,omitempty"`
	// Err is set if the file or its content could not be read, or the check was interrupted. The
	// verdict is then indeterminate and says nothing about the file: do not keep it.
	Err error `json:"-"`
}

// Cards returns Card and OtherCards as one list.
func (r Report) Cards() []card.Card {
	if r.Card == nil {
		return nil
	}
	return append([]card.Card{*r.Card}, r.OtherCards...)
}

// OwnReasons returns the reasons that none of the signatures gives.
func (r Report) OwnReasons() []verdict.Reason {
	return slices.DeleteFunc(slices.Clone(r.Reasons), func(reason verdict.Reason) bool {
		return slices.ContainsFunc(r.Signatures, func(s verdict.Signature) bool { return slices.Contains(s.Reasons, reason) })
	})
}

// Attestations returns what must be kept to verify the genuine cards of a dump again.
func (r Report) Attestations() []card.Attestation {
	return card.Result{Cards: r.Cards()}.Attestations()
}

// MarshalJSON writes the lists that scripts rely on as arrays even when they are empty.
func (r Report) MarshalJSON() ([]byte, error) {
	type plain Report
	type signature struct {
		verdict.Signature
		Reasons    []verdict.Reason    `json:"reasons"`
		Timestamps []verdict.Timestamp `json:"timestamps"`
	}
	signatures := make([]signature, len(r.Signatures))
	for i, s := range r.Signatures {
		signatures[i] = signature{s, array(s.Reasons), array(s.Timestamps)}
	}
	r.File = percentEscape(r.File)
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	err := enc.Encode(struct {
		plain
		Reasons    []verdict.Reason `json:"reasons"`
		Signatures []signature      `json:"signatures"`
	}{plain(r), array(r.Reasons), signatures})
	return escapeInvisible(bytes.TrimSpace(buf.Bytes())), err
}

func array[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}

// percentEscape writes the bytes of a file name that are not UTF-8 as %XX.
func percentEscape(name string) string {
	var out []byte
	for len(name) > 0 {
		r, size := utf8.DecodeRuneInString(name)
		if r == utf8.RuneError && size == 1 {
			out = fmt.Appendf(out, "%%%02X", name[0])
		} else {
			out = append(out, name[:size]...)
		}
		name = name[size:]
	}
	return string(out)
}

// escapeInvisible escapes the control and direction characters that encoding/json lets through.
func escapeInvisible(text []byte) []byte {
	out := make([]byte, 0, len(text))
	for _, r := range string(text) {
		if unicode.IsGraphic(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out
}
