// Package keyfile loads a private key with its certificates from PKCS #12 or PEM files: the
// office's own signing key, or its TLS client key. The certificate is chosen by its key, whatever
// the order in the files. No error holds the password. Start with [Load].
package keyfile

import (
	"cmp"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"software.sslmate.com/src/go-pkcs12"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/textfile"
)

// maxFileSize limits a file of keys or certificates.
const maxFileSize = 4 << 20

// Options say where a key is and how it will sign.
type Options struct {
	// Key is a PKCS #12 file, or a PEM file with an unencrypted key and perhaps its certificates.
	Key string
	// Certificates are further files, in PEM or DER, with the key's certificate or its issuers'.
	Certificates []string
	// Password opens a PKCS #12 file.
	Password string
	// Hash defaults to SHA-256.
	Hash pki.Hash
	// PSS makes an RSA key sign with RSA-PSS.
	PSS bool
}

// Load returns the key with its chain, as far as the files hold it. If several certificates fit
// the key, it takes the one that ends last.
func Load(o Options) (*pki.Signer, error) {
	key, data, err := readKey(o.Key, o.Password)
	if err != nil {
		return nil, fmt.Errorf("key file %s: %w", o.Key, err)
	}
	for _, path := range o.Certificates {
		raw, err := readFile(path)
		if err == nil {
			err = data.Add(raw)
		}
		if err != nil {
			return nil, fmt.Errorf("certificate file %s: %w", path, err)
		}
	}
	var own *pki.Certificate
	for _, c := range data.Certificates {
		if c.PublicKey.BelongsTo(key) && (own == nil || c.NotAfter.After(own.NotAfter)) {
			own = c
		}
	}
	if own == nil {
		return nil, fmt.Errorf("key file %s: none of the %d certificates given is for this key", o.Key, len(data.Certificates))
	}
	scheme, err := pki.SchemeFor(key.Public(), cmp.Or(o.Hash, pki.SHA256))
	if err != nil {
		return nil, fmt.Errorf("key file %s: %w", o.Key, err)
	}
	if o.PSS && scheme.Family == pki.RSAPKCS1 {
		scheme = pki.PSS(scheme.Hash)
	}
	return &pki.Signer{Key: key, Scheme: scheme, Chain: pki.NewValidator(nil, data).Chain(own)}, nil
}

func readFile(path string) ([]byte, error) {
	raw, err := osfile.ReadAtMost(path, maxFileSize+1)
	if len(raw) > maxFileSize {
		return nil, fmt.Errorf("it is larger than %d bytes", maxFileSize)
	}
	return raw, err
}

func readKey(path, password string) (crypto.Signer, pki.Data, error) {
	raw, err := readFile(path)
	if err != nil {
		return nil, pki.Data{}, err
	}
	var data pki.Data
	var key any
	blocks, err := textfile.PEM(raw)
	if len(blocks) > 0 {
		key, err = fromPEM(blocks, &data)
	} else if err == nil {
		key, err = fromPKCS12(raw, password, &data)
	}
	signer, ok := key.(crypto.Signer)
	if err == nil && !ok {
		err = errors.New("the key cannot sign; " + supportedKeys)
	}
	return signer, data, err
}

const supportedKeys = "signing needs RSA, ECDSA on P-256, P-384 or P-521, or Ed25519"

func fromPKCS12(raw []byte, password string, data *pki.Data) (any, error) {
	key, first, others, err := pkcs12.DecodeChain(raw, password)
	if errors.Is(err, pkcs12.ErrIncorrectPassword) {
		return nil, errors.New("the password is wrong")
	} else if err != nil {
		return nil, fmt.Errorf("not PEM, and not readable as PKCS #12 (%w); convert it with "+
			"`openssl pkcs12 -in FILE -noenc -out key.pem`; %s", err, supportedKeys)
	}
	for _, c := range append(others, first) {
		if err := data.Add(c.Raw); err != nil {
			return nil, err
		}
	}
	return key, nil
}

func fromPEM(blocks []*pem.Block, data *pki.Data) (key any, err error) {
	for _, block := range blocks {
		switch {
		case err != nil:
		case block.Type == "CERTIFICATE":
			err = data.Add(block.Bytes)
		case !strings.HasSuffix(block.Type, "PRIVATE KEY"):
		case key != nil:
			err = errors.New("it holds more than one private key")
		default:
			key, err = parseKey(block)
		}
	}
	if key == nil && err == nil {
		err = errors.New("it holds no private key")
	}
	return key, err
}

func parseKey(block *pem.Block) (key any, err error) {
	switch {
	case block.Type == "ENCRYPTED PRIVATE KEY", block.Headers["DEK-Info"] != "":
		return nil, errors.New("an encrypted PEM key is not supported; put it in a PKCS #12 file with " +
			"`openssl pkcs12 -export -inkey KEY -in CERTIFICATE -out key.p12`")
	case block.Type == "RSA PRIVATE KEY":
		key, err = x509.ParsePKCS1PrivateKey(block.Bytes)
	case block.Type == "EC PRIVATE KEY":
		key, err = x509.ParseECPrivateKey(block.Bytes)
	default:
		key, err = x509.ParsePKCS8PrivateKey(block.Bytes)
	}
	if err != nil {
		return nil, fmt.Errorf("the key is not readable (%w); %s", err, supportedKeys)
	}
	return key, nil
}
