// Package hsm signs with a key that stays in a PKCS #11 token.
//
// The token is opened for each signature and closed after it, so one that was away needs no
// restart, and nothing but signing waits for it. A PIN that it refused is not offered again. No
// error holds the PIN. Only a build with the tag pkcs11 reaches a token. Start with [Key].
package hsm

import (
	"crypto"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"example.com/archived/internal/osfile"
)

// ErrNotBuilt is the cause when a key in a token is asked of a build without PKCS #11.
var ErrNotBuilt = errors.New("this build of archived cannot use an HSM; install the package archived-pkcs11, or build with `go build -tags pkcs11`")

var errPINRefused = errors.New("the PIN was refused")

// Key is a private key in a token. It is a [crypto.Signer].
type Key struct {
	// Module is the path of the maker's PKCS #11 library.
	Module string
	// Token is the token's label or serial number.
	Token string
	// Label, unless empty, narrows the search for the key.
	Label string
	// PublicKey is that of the certificate; the key is found by it.
	PublicKey crypto.PublicKey

	PIN string
	// PINSource says where the PIN is from, and changes when somebody has set it anew.
	PINSource string
	// RefusalFile records a refusal, for this process and later ones. While it holds this token
	// and PINSource, the token is left alone: a few wrong PINs would lock it.
	RefusalFile string
}

// patience is how long a signature may take, so that a token that hangs does not hang the service.
const patience = time.Minute

// turn is held while a token is open, since a library is initialised once for the whole process.
var turn = make(chan struct{}, 1)

// unrecorded holds the refusals that could not be written down.
var unrecorded sync.Map

// Public returns the public key without asking the token.
func (k *Key) Public() crypto.PublicKey { return k.PublicKey }

// Sign has the token sign digest. The caller must verify the result.
func (k *Key) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	signature, err := inTurn(patience, func() ([]byte, error) {
		return k.guardPIN(func() ([]byte, error) { return k.signOnToken(digest, opts) })
	})
	if err != nil {
		return nil, fmt.Errorf("token %q: %w", k.Token, err)
	}
	return signature, nil
}

// inTurn runs use while nothing else uses a token. A call into a library cannot be interrupted,
// so one that takes too long is left behind, and keeps the turn until it returns.
func inTurn(limit time.Duration, use func() ([]byte, error)) ([]byte, error) {
	late, errLate := time.After(limit), fmt.Errorf("it did not answer within %s", limit)
	select {
	case turn <- struct{}{}:
	case <-late:
		return nil, errLate
	}
	var signature []byte
	done := make(chan error, 1)
	go func() {
		var err error
		defer func() {
			if cause := recover(); cause != nil {
				err = fmt.Errorf("it cannot be used: %v", cause)
			}
			<-turn
			done <- err
		}()
		signature, err = use()
	}()
	select {
	case err := <-done:
		return signature, err
	case <-late:
		return nil, errLate
	}
}

// guardPIN calls logIn unless the token has refused this PIN before.
func (k *Key) guardPIN(logIn func() ([]byte, error)) ([]byte, error) {
	refusal := fmt.Sprintf("The token %q refused the PIN from %s.\nDelete this file to have it tried once more.\n", k.Token, k.PINSource)
	refused := fmt.Errorf("%w, and is not tried again because that could lock the token; correct the PIN, then delete %s", errPINRefused, k.RefusalFile)
	if _, ok := unrecorded.Load(k.RefusalFile + refusal); ok {
		return nil, fmt.Errorf("%w, and is not tried again because that could lock the token; correct the PIN, then restart", errPINRefused)
	}
	switch recorded, err := os.ReadFile(k.RefusalFile); {
	case string(recorded) == refusal:
		return nil, refused
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("cannot tell whether it has refused the PIN before: %w", err)
	case k.PIN == "":
		return nil, errors.New("the PIN file is empty")
	}
	signature, err := logIn()
	if err == nil {
		_ = os.Remove(k.RefusalFile) // it is about an earlier PIN, and does no harm if it stays
	}
	if !errors.Is(err, errPINRefused) {
		return signature, err
	}
	if err = os.MkdirAll(filepath.Dir(k.RefusalFile), 0o750); err == nil {
		err = osfile.WriteDurably(k.RefusalFile, []byte(refusal), 0o640)
	}
	if err != nil {
		unrecorded.Store(k.RefusalFile+refusal, true)
		return nil, fmt.Errorf("%w; correct it before the next command, because more tries could lock the token and this one cannot be recorded: %w", errPINRefused, err)
	}
	return nil, refused
}
