package authority

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki"
)

// The key folder holds PEM files, each written once:
//
//	root-until-DATE-ID.crt     a root certificate
//	root-until-DATE-ID.key     that certificate and its key
//	signer-until-DATE-ID.key   one generation: two keys, their certificates, and their root's
//
// So a root is known for as long as any one file that names it survives.
const (
	rootPrefix   = "root-"
	signerPrefix = "signer-"
	keyLabel     = "PRIVATE KEY"
)

// keyring is what the key folder holds.
type keyring struct {
	roots       []*pki.Certificate
	rootKeys    []*pki.Signer
	generations []generation
	damaged     []error
	// synced is set once the files that were read are known to be durable.
	synced bool
}

func (k *keyring) addRoot(root *pki.Certificate) {
	if !slices.ContainsFunc(k.roots, root.Equal) {
		k.roots = append(k.roots, root)
		slices.SortStableFunc(k.roots, func(a, b *pki.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
	}
}

// rootKey returns the key of a root; nil if it is lost.
func (k *keyring) rootKey(root *pki.Certificate) *pki.Signer {
	for _, s := range k.rootKeys {
		if s.Certificate().Equal(root) {
			return s
		}
	}
	return nil
}

// reload reads the folder again, and forgets no root whose files have gone meanwhile.
func (a *Authority) reload() error {
	ring, err := load(a.dir)
	if err != nil {
		return err
	}
	for _, root := range a.roots {
		ring.addRoot(root)
	}
	a.keyring = ring
	return nil
}

func load(dir string) (k keyring, err error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return k, fmt.Errorf("reading the built-in authority's keys: %w", err)
	}
	for _, entry := range entries {
		name := entry.Name()
		if ext := filepath.Ext(name); ext != ".crt" && ext != ".key" ||
			!strings.HasPrefix(name, rootPrefix) && !strings.HasPrefix(name, signerPrefix) {
			continue
		}
		path := filepath.Join(dir, name)
		text, err := os.ReadFile(path)
		if err != nil {
			return k, fmt.Errorf("reading the built-in authority's keys: %w", err)
		}
		if err := k.read(name, text); err != nil {
			k.damaged = append(k.damaged, fmt.Errorf("%s is damaged; restore it from a backup: %w", path, err))
		}
	}
	return k, nil
}

// read takes in one file, and as much of a damaged one as is sound.
func (k *keyring) read(name string, text []byte) error {
	certificates, keys := decode(text)
	i := slices.IndexFunc(certificates, func(c *pki.Certificate) bool { return c.IsCA && c.IssuedBy(c) })
	if i < 0 {
		return errors.New("it holds no root certificate")
	}
	root := certificates[i]
	k.addRoot(root)
	var g generation
	for _, c := range certificates {
		switch s := signerFor(c, root, keys); {
		case s == nil:
		case c == root:
			k.rootKeys = append(k.rootKeys, s)
			return nil
		case c.CanTimestamp():
			g.tsa = s
		default:
			g.signer = s
		}
	}
	if g.signer != nil && g.tsa != nil {
		k.generations = append(k.generations, g)
	} else if filepath.Ext(name) == ".key" {
		return errors.New("a key or its certificate is missing")
	}
	return nil
}

func decode(text []byte) (certificates []*pki.Certificate, keys []crypto.Signer) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == keyLabel {
			parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
			if key, ok := parsed.(crypto.Signer); ok {
				keys = append(keys, key)
			}
		} else if c, err := pki.ParseCertificate(block.Bytes); err == nil {
			certificates = append(certificates, c)
		}
	}
	return certificates, keys
}

// signerFor pairs a certificate with its key. A root and the keys under it share one suite, so
// each signs in the scheme in which its certificate is signed.
func signerFor(c, root *pki.Certificate, keys []crypto.Signer) *pki.Signer {
	i := slices.IndexFunc(keys, c.PublicKey.BelongsTo)
	if i < 0 || !c.IssuedBy(root) {
		return nil
	}
	return &pki.Signer{Key: keys[i], Scheme: c.Scheme, Chain: slices.Compact([]*pki.Certificate{c, root})}
}

func (a *Authority) saveRoot(root *pki.Signer) error {
	name := fileName(rootPrefix, root)
	if err := a.saveKeys(name, root); err != nil {
		return err
	}
	return writeFile(a.dir, name+".crt", pki.EncodePEM(root.Certificate()))
}

func (a *Authority) saveGeneration(g generation) error {
	return a.saveKeys(fileName(signerPrefix, g.signer), g.signer, g.tsa)
}

func fileName(prefix string, s *pki.Signer) string {
	c := s.Certificate()
	return fmt.Sprintf("%suntil-%s-%x", prefix, c.NotAfter.Format("20060102"), c.SubjectKeyID[:8])
}

func (a *Authority) saveKeys(name string, signers ...*pki.Signer) error {
	var text []byte
	var chains pki.Data
	for _, s := range signers {
		der, err := x509.MarshalPKCS8PrivateKey(s.Key)
		if err != nil {
			return err
		}
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: keyLabel, Bytes: der})...)
		chains.Merge(pki.Data{Certificates: s.Chain})
	}
	return writeFile(a.dir, name+".key", append(text, pki.EncodePEM(chains.Certificates...)...))
}

// syncKeys comes before a key that was read is used. Whoever wrote it may have died before its name
// was durable, and a power cut would then take the root of what it signs.
func (a *Authority) syncKeys() error {
	if a.synced {
		return nil
	}
	for _, dir := range []string{a.dir, filepath.Dir(a.dir)} {
		// Read-only media refuse a sync, and a folder that is gone has nothing to lose.
		if err := osfile.Sync(dir); err != nil && !errors.Is(err, syscall.EROFS) && !errors.Is(err, syscall.EINVAL) && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("syncing the built-in authority's keys: %w", err)
		}
	}
	a.synced = true
	return nil
}

// writeFile also makes the key folder itself durable.
func writeFile(dir, name string, data []byte) error {
	if err := osfile.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if err := osfile.WriteDurably(filepath.Join(dir, name), data, 0o600); err != nil {
		return err
	}
	return osfile.Sync(filepath.Dir(dir))
}
