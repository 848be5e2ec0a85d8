package cades

import (
	"bytes"
	"slices"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

// memory spares an upgrade, which reads its file after each step, from parsing and verifying the
// same bytes again. It serves one file, and answers only for bytes that are equal. Imprints are
// never remembered: they are what an edit could break.
type memory struct {
	tokens  []*tsp.Token
	signers []checkedSigner
}

type checkedSigner struct {
	fields []byte
	result cmssig.Result
}

func (m *memory) timestamp(kind string, raw []byte) *ltv.Timestamp {
	if i := slices.IndexFunc(m.tokens, func(t *tsp.Token) bool { return bytes.Equal(t.Raw, raw) }); i >= 0 {
		return &ltv.Timestamp{Kind: kind, Token: m.tokens[i], Integrity: verdict.Sound()}
	}
	t := ltv.NewTimestamp(kind, raw)
	if t.Token != nil {
		m.tokens = append(m.tokens, t.Token)
	}
	return t
}

// keeping returns a stamp function that remembers its tokens.
func (m *memory) keeping(stamp ltv.StampFunc) ltv.StampFunc {
	return func(digest []byte) (*tsp.Token, error) {
		token, err := stamp(digest)
		if err == nil {
			m.tokens = append(m.tokens, token)
		}
		return token, err
	}
}

// verify is [cmssig.Verify] for a signer of the file's content, which no edit changes.
func (m *memory) verify(s *cms.Signer, content cmssig.Message, certs []*pki.Certificate) cmssig.Result {
	fields := signerFields(s, stored)
	for _, known := range m.signers {
		if bytes.Equal(known.fields, fields) && slices.ContainsFunc(certs, known.result.Certificate.Equal) {
			return known.result
		}
	}
	r := cmssig.Verify(s, content, certs)
	if r.Intact {
		m.signers = append(m.signers, checkedSigner{fields, r})
	}
	return r
}
