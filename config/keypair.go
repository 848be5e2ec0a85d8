package config

import "crypto/tls"

// ReadKeyPair reads the PEM files that two settings name; without a key file, the key is in the certificate's.
func ReadKeyPair(certFile, keyFile string) (*tls.Certificate, error) {
	cert, err := ReadPEM(certFile)
	key := cert
	if err == nil && keyFile != "" {
		key, err = ReadPEM(keyFile)
	}
	if err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	return &pair, err
}
