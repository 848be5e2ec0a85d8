package queue

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"example.com/archived/config"
)

// CheckFiles reads the certificates and credentials that the settings name.
func (o Options) CheckFiles() error {
	_, err := o.security()
	return err
}

// security reads the files afresh, so that a changed password or certificate takes effect.
func (o Options) security() ([]nats.Option, error) {
	secure, err := o.tlsConfig()
	if err != nil {
		return nil, err
	}
	options := []nats.Option{nats.Secure(secure)}
	switch {
	case o.PasswordFile != "":
		password, err := config.ReadPassword(o.PasswordFile)
		if err != nil {
			return nil, fmt.Errorf("workers.password_file: %w", err)
		}
		options = append(options, nats.UserInfo(o.Username, password))
	case o.CredsFile != "":
		creds, err := config.ReadPassword(o.CredsFile)
		if err != nil {
			return nil, fmt.Errorf("workers.creds_file: %w", err)
		}
		options = append(options, nats.UserCredentialBytes([]byte(creds+"\n")))
	case o.NKeyFile != "":
		var key nats.Option
		path, err := config.Path(o.NKeyFile)
		if err == nil {
			key, err = nats.NkeyOptionFromSeed(path)
		}
		if err != nil {
			return nil, fmt.Errorf("workers.nkey_file: %w", err)
		}
		options = append(options, key)
	}
	return options, nil
}

func (o Options) tlsConfig() (*tls.Config, error) {
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	if o.CAFile != "" {
		roots, err := config.ReadPEM(o.CAFile)
		if err != nil {
			return nil, fmt.Errorf("workers.ca_file: %w", err)
		}
		if secure.RootCAs = x509.NewCertPool(); !secure.RootCAs.AppendCertsFromPEM(roots) {
			return nil, fmt.Errorf("workers.ca_file: %s holds no PEM certificate", o.CAFile)
		}
	}
	if o.ClientCertFile != "" {
		pair, err := config.ReadKeyPair(o.ClientCertFile, o.ClientKeyFile)
		if err != nil {
			return nil, fmt.Errorf("workers.client_cert_file: %w", err)
		}
		secure.Certificates = []tls.Certificate{*pair}
	}
	return secure, nil
}

// A link is one connection. It never reconnects: whoever loses it starts anew, and so needs to
// assume nothing about what the server has kept.
type link struct {
	*nats.Conn
	stream jetstream.JetStream
	// ctx ends with the connection.
	ctx context.Context
}

// lastingError is a failure to connect that waiting will not mend.
type lastingError struct{ error }

var errLost = errors.New("the connection was lost")

func (o Options) dial(ctx context.Context, role string) (*link, error) {
	if o.URL == "" { // the library has a default
		return nil, lastingError{errors.New("workers.url is not set")}
	}
	options, err := o.security()
	if err != nil {
		return nil, lastingError{err}
	}
	ctx, end := context.WithCancelCause(ctx)
	conn, err := nats.Connect(o.URL, append(options,
		nats.Name("archived "+role), nats.CustomInboxPrefix(o.Queue+".inbox."+role),
		nats.NoReconnect(), nats.Timeout(requestTimeout/2), nats.PingInterval(10*time.Second), nats.FlusherTimeout(requestTimeout),
		nats.ClosedHandler(func(*nats.Conn) { end(errLost) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if errors.Is(err, nats.ErrPermissionViolation) {
				end(lastingError{err})
			}
		}))...)
	if err != nil {
		end(err)
		if errors.Is(err, nats.ErrAuthorization) || errors.Is(err, nats.ErrSecureConnWanted) || errors.As(err, new(*tls.CertificateVerificationError)) {
			err = lastingError{err}
		}
		return nil, err
	}
	stream, err := jetstream.New(conn, jetstream.WithDefaultTimeout(requestTimeout))
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &link{conn, stream, ctx}, nil
}

// blame returns why the link has ended, if it has, since that says more than a failed request.
func (l *link) blame(err error) error { return cmp.Or(context.Cause(l.ctx), err) }
