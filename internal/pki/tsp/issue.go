package tsp

import (
	"crypto/rand"
	"fmt"
	"math/big"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
)

// Issue signs a token. A nil Serial is drawn at random. The time keeps its fraction of a second;
// the accuracy is rounded up to whole ones.
func Issue(signer *pki.Signer, info Info) (*Token, error) {
	if info.Hash == 0 || len(info.Imprint) != info.Hash.Size() {
		return nil, fmt.Errorf("an imprint of %d bytes does not fit its digest algorithm", len(info.Imprint))
	}
	policy, err := ber.ParseOID(info.Policy)
	if err != nil {
		return nil, fmt.Errorf("time-stamp policy: %w", err)
	}
	if info.Serial == nil {
		var random [16]byte
		_, _ = rand.Read(random[:]) // documented never to fail
		info.Serial = new(big.Int).SetBytes(random[:])
	}
	var accuracy, nonce []byte
	if info.Accuracy > 0 {
		accuracy = ber.Seq(ber.EncodeInt(int64((info.Accuracy + time.Second - 1) / time.Second)))
	}
	if info.Nonce != nil {
		nonce = ber.EncodeBigInt(info.Nonce)
	}
	content := ber.Seq(ber.EncodeInt(1), policy, ber.Seq(info.Hash.Marshal(), ber.Encode(ber.OctetString, info.Imprint)),
		ber.EncodeBigInt(info.Serial), ber.EncodeGeneralizedTime(info.Time), accuracy, nonce)
	o := cmssig.SignOptions{Named: signer.Chain[:min(1, len(signer.Chain))]}
	if !info.OmitCertificates {
		o.Embedded = signer.Chain
	}
	der, err := cmssig.Sign(signer, OIDTSTInfo, content, o)
	if err != nil {
		return nil, fmt.Errorf("signing a time-stamp: %w", err)
	}
	return Parse(der)
}
