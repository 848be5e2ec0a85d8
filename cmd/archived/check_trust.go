package main

import (
	"fmt"

	"example.com/archived/internal/pki/sigpolicy"
)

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
