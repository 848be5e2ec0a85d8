//go:build pkcs11

package hsm

import (
	"testing"

	"github.com/miekg/pkcs11"
)

// SoftHSM never locks a PIN, so the flags are given by hand.
func TestLastTryIsLeftToAPerson(t *testing.T) {
	for flags, safe := range map[uint]bool{
		0: true, pkcs11.CKF_USER_PIN_COUNT_LOW: true, pkcs11.CKF_SO_PIN_LOCKED: true,
		pkcs11.CKF_USER_PIN_COUNT_LOW | pkcs11.CKF_USER_PIN_FINAL_TRY: false, pkcs11.CKF_USER_PIN_LOCKED: false,
	} {
		if err := safeToLogIn(flags | pkcs11.CKF_LOGIN_REQUIRED); safe != (err == nil) {
			t.Errorf("flags %#x: %v", flags, err)
		}
	}
}
