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

// ReadFile returns the content of the file that a setting names.
func ReadFile(setting string) ([]byte, error) {
	path, err := Path(setting)
	if err != nil {
		return nil, err
	}
	return os.ReadFile(path)
}

// Path returns where the file is that a setting names: by its path, or as "credential:NAME" if
// systemd hands it to the service.
func Path(setting string) (string, error) {
	name, ok := strings.CutPrefix(setting, credentialPrefix)
	if !ok {
		return setting, nil
	}
	dir := os.Getenv("CREDENTIALS_DIRECTORY")
	if dir == "" {
		return "", fmt.Errorf("%s is a systemd credential, but this process was given none: start the service, or set CREDENTIALS_DIRECTORY", setting)
	}
	return filepath.Join(dir, name), nil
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
