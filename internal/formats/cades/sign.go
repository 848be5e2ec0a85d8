package cades

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/tsp"
)

// SignOptions say who signs, and how.
type SignOptions struct {
	Signer *pki.Signer
	// Time is the claimed signing time.
	Time time.Time
	// Stamper gives the signature time-stamp; with nil there is none.
	Stamper tsp.Stamper
	// StampHash is for the time-stamp's imprint; zero is SHA-256.
	StampHash pki.Hash
	// Policy is nil for the implied policy.
	Policy *PolicyID
	// PolicyFile, if set, is the policy itself, to be carried in the signature.
	PolicyFile []byte
}

// Sign returns an attached DER signature with the attributes of NBÚ form A.1 and one signature
// time-stamp. The signer's whole chain is embedded, and named in signing-certificate-v2.
func Sign(ctx context.Context, content []byte, o SignOptions) ([]byte, error) {
	if o.Signer == nil {
		return nil, errors.New("there is no signing key")
	}
	policy, err := encodePolicy(o.Policy)
	if err != nil {
		return nil, err
	}
	signature, err := cmssig.Sign(o.Signer, cms.OIDData, content, cmssig.SignOptions{
		Attributes: [][]byte{
			cms.EncodeAttribute(cms.OIDSigningTime, ber.EncodeTime(o.Time)),
			cms.EncodeAttribute(oidPolicy, policy),
		},
		Named:    o.Signer.Chain,
		Embedded: o.Signer.Chain,
	})
	if err != nil || o.Stamper == nil && o.PolicyFile == nil {
		return signature, err
	}
	sd, err := cms.Parse(signature)
	if err != nil {
		return nil, err
	}
	if o.PolicyFile != nil {
		if err := sd.Signers[0].AddUnsigned(oidPolicyStore, encodePolicyStore(o.PolicyFile)); err != nil {
			return nil, err
		}
	}
	if o.Stamper == nil {
		return sd.Bytes()
	}
	h := cmp.Or(o.StampHash, pki.SHA256)
	err = addSignatureStamp(sd.Signers[0], h, func(digest []byte) (*tsp.Token, error) { return o.Stamper.Stamp(ctx, h, digest) })
	if err != nil {
		return nil, fmt.Errorf("time-stamping the signature: %w", err)
	}
	return sd.Bytes()
}

func addSignatureStamp(s *cms.Signer, h pki.Hash, stamp func(digest []byte) (*tsp.Token, error)) error {
	token, err := stamp(h.Sum(s.Signature))
	if err != nil {
		return err
	}
	return s.AddUnsigned(oidSignatureStamp, token.Raw)
}
