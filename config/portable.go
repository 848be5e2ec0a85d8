package config

import (
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/textfile"
)

// PortableDir is the folder, beside portable settings, with the certificates and policies that
// they name.
const PortableDir = "recovery"

// placeTables tie settings to one machine. A copy that kept them would empty the watched folders
// of the archive that it was made from, and write into that one's storage and replicas.
var placeTables = []string{"watch", "replica", "storage", "workers", "http"}

// publicFiles are the settings that list files of certificates or policies.
var publicFiles = []string{
	"trust.anchors", "trust.policies", "trusted_list.signers", "policy_list.signers",
	"signer.certificates", "tsa.certificates", "tsa.tls_roots",
}

const portableHeader = `# The settings of the archive that this folder was copied from, without the tables that tie it to
# one machine: %s.
# Passwords and key files that are named here were not copied.

`

// Portable returns settings under which a copy of an archive judges and keeps documents as the
// archive does, and the files that they name in [PortableDir]. Its arguments are those of [Parse].
func Portable(path string, data []byte) (settings []byte, files map[string][]byte, err error) {
	if _, err := Parse(path, data); err != nil {
		return nil, nil, err
	}
	text, _ := textfile.Decode(data)
	var tables map[string]any
	if _, err := toml.Decode(string(text), &tables); err != nil {
		return nil, nil, err
	}
	files = map[string][]byte{}
	take := func(name string) string {
		file := name
		if !filepath.IsAbs(name) && !IsCredential(name) {
			file = filepath.Join(filepath.Dir(path), name)
		}
		content, failed := ReadFile(file)
		if failed != nil {
			err = failed
		}
		content = withoutKeys(content)
		name = fmt.Sprintf("%s/%x", PortableDir, pki.SHA256.Sum(content))
		files[name] = content
		return name
	}
	for name, table := range tables {
		if key := strings.ToLower(name); slices.Contains(placeTables, key) {
			delete(tables, name)
		} else {
			renameFiles(key, table, take)
		}
	}
	if err != nil {
		return nil, nil, err
	}
	out := bytes.NewBuffer(fmt.Appendf(nil, portableHeader, strings.Join(placeTables, ", ")))
	encoder := toml.NewEncoder(out)
	encoder.Indent = ""
	err = encoder.Encode(tables)
	return out.Bytes(), files, err
}

var privateKey = regexp.MustCompile(`(?s)-----BEGIN [^-]*PRIVATE KEY-----.*?(-----END [^-]*PRIVATE KEY-----|$)`)

// withoutKeys is for a PEM file that has a key beside its certificates, as `openssl pkcs12` writes it.
func withoutKeys(content []byte) []byte {
	if text := textfile.DecodeLossy(content); privateKey.Match(text) {
		return privateKey.ReplaceAll(text, nil)
	}
	return content
}

// renameFiles replaces each name in publicFiles below a key.
func renameFiles(key string, value any, rename func(string) string) {
	switch v := value.(type) {
	case map[string]any:
		for name, inner := range v {
			renameFiles(key+"."+strings.ToLower(name), inner, rename)
		}
	case []map[string]any:
		for _, table := range v {
			renameFiles(key, table, rename)
		}
	case []any:
		for i, inner := range v {
			if name, ok := inner.(string); ok && slices.Contains(publicFiles, key) {
				v[i] = rename(name)
			}
			renameFiles(key, inner, rename)
		}
	}
}
