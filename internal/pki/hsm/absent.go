//go:build !pkcs11

package hsm

import "crypto"

// Built says whether this build can reach a token.
const Built = false

func (*Key) signOnToken([]byte, crypto.SignerOpts) ([]byte, error) { return nil, ErrNotBuilt }
