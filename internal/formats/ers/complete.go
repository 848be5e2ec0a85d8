package ers

import (
	"bytes"
	"context"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

// Completer puts validation data into tokens, where Section 4.2 wants it, so that the next
// time-stamp covers it. It asks about each authority once.
type Completer struct {
	// Options.At is the present.
	Options ltv.Options
	// Missing says what could not be had so far.
	Missing verdict.Verdict

	known map[string]pki.Data
}

// Complete returns a token with the path of its authority and current revocation data added.
func (c *Completer) Complete(ctx context.Context, der []byte) ([]byte, error) {
	token, err := tsp.Parse(der)
	if err != nil {
		return nil, err
	}
	if token.Signer == nil {
		c.Missing.Doubt("signer-not-found", "a token does not hold the certificate of its authority")
		return der, nil
	}
	data, ok := c.known[string(token.Signer.Raw)]
	if !ok {
		t := ltv.NewTimestamp(KindInitial, der)
		t.Matches(token.Imprint)
		t.Covers.Content = true
		all, missing, err := ltv.Gather(ctx, &ltv.Signature{Integrity: verdict.Sound(), StampsOnly: true, Timestamps: []*ltv.Timestamp{t}}, c.Options)
		if err != nil {
			return nil, err
		}
		if c.known == nil {
			c.known = map[string]pki.Data{}
		}
		data, c.known[string(token.Signer.Raw)] = all.Stamps[0], all.Stamps[0]
		c.Missing.Merge(verdict.Verdict{Reasons: missing})
	}
	if token, err = token.WithData(data.Without(token.Data)); err != nil {
		return nil, err
	}
	return inDER(token).Raw, nil
}

// inDER re-encodes a token if that harms no signature in it. Some verifiers hash a renewed token as
// stored and others in DER, so only a token in DER suits them all.
func inDER(token *tsp.Token) *tsp.Token {
	der, err := ber.NewReader(token.Raw).Any().DER()
	if err != nil || bytes.Equal(der, token.Raw) {
		return token
	}
	encoded, err := tsp.Parse(der)
	if err != nil || !encoded.Check().Intact || token.Data.Without(encoded.Data).Len() > 0 {
		return token
	}
	return encoded
}
