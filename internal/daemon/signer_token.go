package daemon

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/hsm"
	"example.com/archived/internal/store"
)

// pinRefusedFile, in the cache folder, records that the token refused the PIN.
const pinRefusedFile = "pin-refused"

// tokenSigner returns the office's key in a token. It does not touch the token, so an archive
// opens, takes files in and answers while that is away.
func (s *session) tokenSigner(c config.Signer, h pki.Hash) (*pki.Signer, error) {
	if !hsm.Built {
		return nil, hsm.ErrNotBuilt
	}
	certificates, err := readCertificates("certificates", c.Certificates)
	if err != nil {
		return nil, err
	}
	own := newestLeaf(certificates)
	if own == nil {
		return nil, errors.New("certificates: the key's own certificate is not among them")
	}
	key := &hsm.Key{
		Module: c.PKCS11.Module, Token: c.PKCS11.Token, Label: c.PKCS11.Key, PublicKey: own.PublicKey.Crypto(),
		RefusalFile: s.path(store.CacheDir, pinRefusedFile),
	}
	if key.PIN, key.PINSource, err = readPIN(c.PKCS11.PINFile); err != nil {
		return nil, fmt.Errorf("pin_file: %w", err)
	}
	scheme, err := pki.SchemeFor(key.PublicKey, h)
	if err != nil || scheme.Family == pki.Ed25519 {
		return nil, fmt.Errorf("the key of %s is not RSA, or ECDSA on P-256, P-384 or P-521", own.Name())
	}
	return &pki.Signer{Key: key, Scheme: scheme, Chain: pki.NewValidator(nil, pki.Data{Certificates: certificates}).Chain(own)}, nil
}

// newestLeaf returns the certificate that ends last among those that issued no other.
func newestLeaf(certificates []*pki.Certificate) (leaf *pki.Certificate) {
	for _, c := range certificates {
		issuer := slices.ContainsFunc(certificates, func(other *pki.Certificate) bool { return !other.Equal(c) && c.IsCA && other.IssuedBy(c) })
		if !issuer && (leaf == nil || leaf.IsCA && !c.IsCA || leaf.IsCA == c.IsCA && c.NotAfter.After(leaf.NotAfter)) {
			leaf = c
		}
	}
	return leaf
}

// readPIN also says where the PIN is from, in words that change when its file is written. Those of
// a credential never change: systemd writes it at every start, which must not use up the tries.
func readPIN(setting string) (pin, source string, err error) {
	source = setting
	if info, err := os.Stat(setting); err == nil && !config.IsCredential(setting) {
		source += " as written at " + info.ModTime().UTC().Format(time.RFC3339Nano)
	}
	pin, err = config.ReadPassword(setting)
	return pin, source, err
}
