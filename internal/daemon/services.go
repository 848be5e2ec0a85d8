package daemon

import (
	"context"
	"slices"

	"example.com/archived/config"
	"example.com/archived/internal/authority"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/store"
)

// This file turns settings into the trust services that a session works with.

func (s *session) openAuthority() (*authority.Authority, error) {
	return authority.Open(s.path(store.KeysDir), authority.Options{
		Rehearsal: s.format.Rehearsal, Calendar: s.calendar, Lead: s.settings.Renew.Lead.Std(),
		MayRollOver: func() error { return s.needVouchedClock(context.Background()) },
	})
}

// validation returns what signatures are judged by, as of now.
func (s *session) validation() (ltv.Options, error) {
	own, err := s.authority()
	if err != nil {
		return ltv.Options{}, err
	}
	anchors, err := readCertificates("trust.anchors", s.settings.Trust.Anchors)
	if err != nil {
		return ltv.Options{}, err
	}
	sources := pki.Sources{own.Source(s.now)}
	fetch := s.settings.Fetch
	if fetch.Folder != "" {
		sources = append(sources, remote.Folder(fetch.Folder))
	}
	if !s.offline {
		fetcher, err := s.fetcher()
		if err != nil {
			return ltv.Options{}, err
		}
		sources = append(sources, fetcher)
	}
	return s.withHoldings(ltv.Options{At: s.now(), Trust: pki.NewTrust(slices.Concat(own.Roots(), anchors)...), Calendar: s.calendar, Source: sources})
}

func (s *session) fetcher() (*remote.Fetcher, error) {
	fetch := s.settings.Fetch
	fetcher, err := remote.NewFetcher(remote.FetchOptions{
		CacheDir: s.path(store.CacheDir, "fetched"), AllowPrivate: fetch.AllowPrivate, MaxSize: fetch.MaxMiB << 20,
		Timeout: fetch.Timeout.Std(), Proxy: fetch.Proxy, Now: s.now,
	})
	if err != nil {
		return nil, &UsageError{err}
	}
	return fetcher, nil
}

func readCertificates(key string, files []string) ([]*pki.Certificate, error) {
	var all []*pki.Certificate
	for _, file := range files {
		data, err := config.ReadFile(file)
		if err != nil {
			return nil, usage("%s: %w", key, err)
		}
		certificates, err := pki.ParseCertificates(data)
		if err != nil {
			return nil, usage("%s: %s: %w", key, file, err)
		}
		all = append(all, certificates...)
	}
	return all, nil
}
