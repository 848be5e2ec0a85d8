package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"example.com/archived/internal/textfile"
)

const credentialPrefix = "credential:"

// IsCredential reports whether a file setting names a systemd credential instead of a path.
func IsCredential(setting string) bool { return strings.HasPrefix(setting, credentialPrefix) }

// ReadFile returns the file that a setting names: a path, or "credential:NAME" for a credential
// that systemd hands to the service.
func ReadFile(setting string) ([]byte, error) {
	name, ok := strings.CutPrefix(setting, credentialPrefix)
	if !ok {
		return os.ReadFile(setting)
	}
	dir := os.Getenv("CREDENTIALS_DIRECTORY")
	if dir == "" {
		return nil, fmt.Errorf("%s is a systemd credential, but this process was given none: start the service, or set CREDENTIALS_DIRECTORY", setting)
	}
	return os.ReadFile(filepath.Join(dir, name))
}

// ReadPassword returns the text of a password file without its line end; "" if no file is named.
func ReadPassword(setting string) (string, error) {
	if setting == "" {
		return "", nil
	}
	data, err := ReadFile(setting)
	if err != nil {
		return "", err
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s is not UTF-8 or UTF-16 text", setting) // the cause could quote the secret
	}
	return strings.TrimRight(string(text), "\n"), nil
}
