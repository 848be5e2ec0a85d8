package integrity_test

import (
	"context"
	"crypto"
	"crypto/elliptic"
	"io"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/integrity/integritytest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/issue"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/store"
)

// faultyKey is hardware that, while broken, returns a wrong signature and no error.
type faultyKey struct {
	crypto.Signer
	broken bool
}

func (k *faultyKey) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	signature, err := k.Signer.Sign(random, digest, opts)
	if err == nil && k.broken {
		signature[len(signature)-1] ^= 1
	}
	return signature, err
}

// ownStamper issues time-stamps as the built-in authority does.
type ownStamper struct {
	signer *pki.Signer
	now    func() time.Time
}

func (s ownStamper) Stamp(_ context.Context, h pki.Hash, digest []byte) (*tsp.Token, error) {
	return tsp.Issue(s.signer, tsp.Info{Policy: "1.2.3", Hash: h, Imprint: digest, Time: s.now()})
}

func TestWrongSignatureIsNeverHandedOut(t *testing.T) {
	for family, option := range map[string]pkitest.Option{"RSA": pkitest.RSA(2048), "ECDSA": pkitest.Curve(elliptic.P256())} {
		a := integritytest.New(t)
		signer := a.PKI.Root.NewTSA("Faulty", option).Signer
		key := &faultyKey{Signer: signer.Key}
		signer.Key = key
		now, sound, soundSigner := a.Now(), a.Stamper, a.Signer
		seal := func(name store.Name) error {
			a.Store(name)
			_, err := a.SealWaiting(t.Context(), false)
			return err
		}
		for kind, sign := range map[string]func(store.Name) error{
			"link": func(name store.Name) error {
				a.Stamper, a.Signer = sound, func(time.Time) (*pki.Signer, error) { return signer, nil }
				return seal(name)
			},
			"time-stamp": func(name store.Name) error {
				a.Stamper, a.Signer = ownStamper{signer, a.Now}, soundSigner
				return seal(name)
			},
			"certificate": func(store.Name) error {
				_, err := issue.Certificate{Subject: signer.Certificate().Subject.Raw, Key: key.Public(), NotBefore: now, NotAfter: now}.Sign(signer)
				return err
			},
			"CRL": func(store.Name) error {
				_, err := issue.CRL{ThisUpdate: now}.Sign(signer)
				return err
			},
			"OCSP response": func(store.Name) error {
				_, err := issue.OCSP{ID: pki.NewCertID(pki.SHA256, signer.Certificate(), a.PKI.Root.Certificate()), ThisUpdate: now}.Sign(signer)
				return err
			},
		} {
			links := func() int {
				found, _ := filepath.Glob(filepath.Join(a.Dir, store.ChainsDir, "*", "*"))
				return len(found)
			}
			before := links()
			key.broken = true
			if err := sign(store.Name(kind + " 1")); err == nil || !strings.Contains(err.Error(), "does not verify") || links() != before {
				t.Errorf("%s, %s: %v; %d links were stored", family, kind, err, links()-before)
			}
			key.broken = false
			if err := sign(store.Name(kind + " 2")); err != nil || totals(a).Unsealed > 0 {
				t.Errorf("%s, %s, with the key mended: %v", family, kind, err)
			}
		}
	}
}
