package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"example.com/archived/internal/textfile"
)

const credentialPrefix = "credential:"

// ErrNoCredentials is the cause when a credential is asked for outside the service.
var ErrNoCredentials = errors.New("this process was given none")

// Secrets returns the settings that name a file with a secret in it. Some may be empty.
func (c *Config) Secrets() []string {
	files := []string{c.Signer.KeyFile, c.Signer.PasswordFile, c.Signer.PKCS11.PINFile, c.HTTP.KeyFile, c.Storage.SecretKeyFile}
	w := c.Workers
	files = append(files, w.PasswordFile, w.CredsFile, w.NKeyFile, cmp.Or(w.ClientKeyFile, w.ClientCertFile))
	for _, tsa := range c.TSA {
		files = append(files, tsa.PasswordFile, cmp.Or(tsa.ClientKeyFile, tsa.ClientCertFile))
	}
	for _, replica := range c.Replicas {
		files = append(files, replica.SecretKeyFile)
	}
	return files
}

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

// ReadPEM is [ReadFile] for a file of PEM blocks, however an editor has saved it.
func ReadPEM(setting string) ([]byte, error) {
	data, err := ReadFile(setting)
	if err != nil {
		return nil, err
	}
	if data, err = textfile.CleanPEM(data); err != nil {
		return nil, fmt.Errorf("%s: %w", setting, err)
	}
	return data, nil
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
		return "", fmt.Errorf("%s is a systemd credential, but %w: start the service, or set CREDENTIALS_DIRECTORY", setting, ErrNoCredentials)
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
		return "", fmt.Errorf("%s: %w", setting, err) // which quotes nothing
	}
	return strings.TrimRight(string(text), "\n"), nil
}
