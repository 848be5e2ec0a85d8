//go:build pkcs11

package hsm

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"fmt"
	"os"

	"github.com/ThalesGroup/crypto11"
	"github.com/miekg/pkcs11"
)

// Built says whether this build can reach a token.
const Built = true

func (k *Key) signOnToken(digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	info, err := k.findToken()
	if err != nil {
		return nil, err
	}
	if err := safeToLogIn(info.Flags); err != nil {
		return nil, err
	}
	settings := &crypto11.Config{Path: k.Module, TokenSerial: info.SerialNumber, Pin: k.PIN, MaxSessions: 2}
	if info.SerialNumber == "" {
		settings.TokenLabel = info.Label
	}
	token, err := crypto11.Configure(settings)
	switch code, _ := errors.AsType[pkcs11.Error](err); {
	case code == pkcs11.CKR_PIN_INCORRECT, code == pkcs11.CKR_PIN_INVALID, code == pkcs11.CKR_PIN_LEN_RANGE:
		return nil, errPINRefused
	case err != nil:
		return nil, err
	}
	defer token.Close()
	key, err := k.findKey(token)
	if err != nil {
		return nil, err
	}
	signature, err := key.Sign(rand.Reader, digest, opts)
	if _, pss := opts.(*rsa.PSSOptions); pss && errors.Is(err, pkcs11.Error(pkcs11.CKR_MECHANISM_INVALID)) {
		err = fmt.Errorf("it does not offer RSA-PSS for this key; set signer.pkcs11.no_pss (%w)", err)
	}
	return signature, err
}

// safeToLogIn keeps the last try for a person, on tokens that count down (PKCS #11, CK_TOKEN_INFO).
func safeToLogIn(flags uint) error {
	switch {
	case flags&pkcs11.CKF_USER_PIN_LOCKED != 0:
		return errors.New("its PIN is locked; have its security officer set a new one")
	case flags&pkcs11.CKF_USER_PIN_FINAL_TRY != 0:
		return errors.New("one more wrong PIN would lock it, so none is tried; log in once with the maker's own tool")
	}
	return nil
}

// findToken looks at the tokens without logging in, which crypto11 cannot do.
func (k *Key) findToken() (found pkcs11.TokenInfo, err error) {
	if _, err := os.Stat(k.Module); err != nil {
		return found, fmt.Errorf("the PKCS#11 library: %w", err)
	}
	library := pkcs11.New(k.Module)
	if library == nil {
		return found, fmt.Errorf("%s cannot be loaded as a PKCS#11 library; `ldd` shows whether it lacks something", k.Module)
	}
	defer library.Destroy()
	if err := library.Initialize(); err != nil {
		return found, fmt.Errorf("%s does not start; see whether this user may read its settings and reach the device: %w", k.Module, err)
	}
	defer func() { _ = library.Finalize() }()
	slots, err := library.GetSlotList(true)
	if err != nil {
		return found, fmt.Errorf("listing the tokens: %w", err)
	}
	var matches int
	var others []string
	for _, slot := range slots {
		switch info, err := library.GetTokenInfo(slot); {
		case err != nil: // taken out just now
		case info.Label == k.Token || info.SerialNumber == k.Token:
			found, matches = info, matches+1
		case info.Label != "":
			others = append(others, info.Label)
		}
	}
	switch {
	case matches > 1:
		return found, errors.New("several tokens have this label; name one by its serial number")
	case matches == 0 && len(others) > 0:
		return found, fmt.Errorf("it is not present; the library sees only %q", others)
	case matches == 0:
		return found, errors.New("it is not present; the library sees no token")
	}
	return found, nil
}

func (k *Key) findKey(token *crypto11.Context) (crypto.Signer, error) {
	var pairs []crypto11.Signer
	var err error
	among := "its"
	if k.Label == "" {
		pairs, err = token.FindAllKeyPairs()
	} else {
		pairs, err = token.FindKeyPairs(nil, []byte(k.Label))
		among = fmt.Sprintf("its %q", k.Label)
	}
	if err != nil {
		return nil, fmt.Errorf("looking through %s key pairs (signer.pkcs11.key narrows the search): %w", among, err)
	}
	for _, pair := range pairs {
		if public, ok := pair.Public().(interface{ Equal(crypto.PublicKey) bool }); ok && public.Equal(k.PublicKey) {
			return pair, nil
		}
	}
	return nil, fmt.Errorf("none of %s key pairs (%d found) belongs to the certificate", among, len(pairs))
}
