package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/formats/trustlist"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
)

// addTrust trusts the certificates in a file, the services of a trusted list, or the trust points of
// a policy. Naming a list here is what makes it trusted; its signature must only be intact.
func (a *app) addTrust(ctx context.Context, o *check.Options, path string) error {
	data, err := readTrustFile(path)
	switch {
	case err != nil:
		return err
	case trustlist.Sniff(data[:min(len(data), check.HeadSize)]):
		list, err := trustlist.Read(ctx, data)
		if err != nil {
			return err
		}
		if list.OfLists {
			return errors.New("a list of lists has no services of its own; name the national lists, or let an archive's [[trusted_list]] fetch them")
		}
		if !list.NextUpdate.IsZero() && o.At.After(list.NextUpdate) {
			a.warn("%s was to be replaced by %s; a service may have lost its status since", path, list.NextUpdate.Format(time.DateOnly))
		}
		o.Trust = o.Trust.WithServices(list.Trusted)
	case sigpolicy.Sniff(data):
		p, err := sigpolicy.Parse(data)
		if err != nil {
			return err
		}
		if len(p.Anchors()) == 0 {
			return errors.New("the policy has no trust points; name it with --policy")
		}
		o.Trust, o.Policies = o.Trust.With(p.Anchors()...), append(o.Policies, p)
	default:
		certificates, err := pki.ParseCertificates(data)
		o.Trust = o.Trust.With(certificates...)
		return err
	}
	return nil
}

func readPolicy(path string) (*sigpolicy.Policy, error) {
	der, err := readTrustFile(path)
	if err != nil {
		return nil, err
	}
	p, err := sigpolicy.Parse(der)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

// maxTrustFileSize is many times the size of a system's whole bundle of roots, or of a trusted list.
const maxTrustFileSize = 64 << 20

func readTrustFile(path string) ([]byte, error) {
	data, err := osfile.ReadAtMost(path, maxTrustFileSize+1)
	if err != nil {
		return nil, err
	}
	if len(data) > maxTrustFileSize {
		return nil, fmt.Errorf("it is larger than %d MiB", maxTrustFileSize>>20)
	}
	return data, nil
}
