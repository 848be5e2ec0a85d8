package authority

import (
	"path"
	"strings"
)

// SoundFile reports whether text can be used as the file of the key folder that has this name.
func SoundFile(name string, text []byte) bool {
	ext := path.Ext(name)
	named := (ext == ".crt" || ext == ".key") && (strings.HasPrefix(name, rootPrefix) || strings.HasPrefix(name, signerPrefix))
	return named && new(keyring).read(name, text) == nil
}

// SecretFile reports whether the file of the key folder that has this name holds a private key.
func SecretFile(name string) bool { return path.Ext(name) != ".crt" }
