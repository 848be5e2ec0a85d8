package daemon

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/store"
)

func (s *session) outsideTSA() bool { return len(s.settings.TSA) > 0 }

// noStamper stands for outside authorities while the network is off. The built-in one must not
// step in: the office has asked for better time-stamps than that.
type noStamper struct{}

func (noStamper) Stamp(context.Context, pki.Hash, []byte) (*tsp.Token, error) {
	return nil, errors.New("--offline forbids asking the time-stamp authority")
}

// unguardedStamper is [session.stamper] without regard to the clock.
func (s *session) unguardedStamper(canWait bool) (tsp.Stamper, error) {
	if !s.outsideTSA() {
		own, err := s.authority()
		if err != nil {
			return nil, err
		}
		return own.Stamper(s.now), nil
	}
	if s.offline {
		return noStamper{}, nil
	}
	tsas, err := s.outsideTSAs()
	if err != nil {
		return nil, err
	}
	if !s.scheduled {
		tsas.Wake() // whoever runs a command may know that the fault is mended
	}
	if canWait {
		return tsas.LowPriority(), nil
	}
	return tsas, nil
}

// tsaStateFile, in the cache folder, has the authorities' spent budgets and last failures.
const tsaStateFile = "tsa.json"

func (s *session) outsideTSAs() (*remote.TSAs, error) {
	settings := make([]remote.TSA, len(s.settings.TSA))
	var files [][]byte // so that a changed password or certificate takes effect
	for i, tsa := range s.settings.TSA {
		var err error
		if settings[i], err = resolveTSA(tsa); err != nil {
			return nil, usage("the settings of %s: %w", tsa.URL, err)
		}
		for _, file := range slices.Concat([]string{tsa.PasswordFile, tsa.ClientCertFile}, tsa.TLSRoots, tsa.Certificates) {
			data, _ := config.ReadFile(file)
			files = append(files, data)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	key := fingerprint(s.settings.TSA, files, s.shift)
	if key == s.tsasKey {
		return s.tsas, nil
	}
	shift := s.shift
	tsas, err := remote.NewTSAs(settings, func() time.Time { return s.Clock().Add(shift) })
	if err != nil {
		return nil, &UsageError{err}
	}
	if err := os.MkdirAll(s.path(store.CacheDir), 0o750); err != nil {
		return nil, err
	}
	if err := tsas.Remember(s.path(store.CacheDir, tsaStateFile)); err != nil {
		return nil, err
	}
	s.tsas, s.tsasKey = tsas, key
	return tsas, nil
}

// resolveTSA reads the files that an authority's settings name.
func resolveTSA(c config.TSA) (tsa remote.TSA, err error) {
	tsa = remote.TSA{
		URL: c.URL, Username: c.Username, Policy: c.Policy, Proxy: c.Proxy,
		Timeout: c.Timeout.Std(), Budget: c.Budget, Window: c.Window.Std(),
	}
	if tsa.Password, err = config.ReadPassword(c.PasswordFile); err != nil {
		return tsa, fmt.Errorf("password_file: %w", err)
	}
	if tsa.Certificates, err = readCertificates("certificates", c.Certificates); err != nil {
		return tsa, err
	}
	roots, err := readCertificates("tls_roots", c.TLSRoots)
	if err != nil {
		return tsa, err
	}
	if len(roots) > 0 {
		tsa.RootCAs = x509.NewCertPool()
		tsa.RootCAs.AppendCertsFromPEM(pki.EncodePEM(roots...))
	}
	if c.ClientCertFile != "" {
		if tsa.ClientCert, err = config.ReadKeyPair(c.ClientCertFile, c.ClientKeyFile); err != nil {
			return tsa, fmt.Errorf("client_cert_file: %w", err)
		}
	}
	return tsa, nil
}
