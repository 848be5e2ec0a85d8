package config

import (
	"strings"
	"testing"
)

func TestKeyInATokenNeedsAllItsSettings(t *testing.T) {
	const whole = "[signer]\ncertificates = ['office.pem']\n[signer.pkcs11]\nmodule = 'hsm.so'\ntoken = 'office'\npin_file = 'pin'\n"
	if c, err := Parse("/etc/a/archived.toml", []byte(whole)); err != nil || c.Signer.PKCS11.Module != "/etc/a/hsm.so" || c.Signer.PKCS11.PINFile != "/etc/a/pin" {
		t.Fatalf("%+v, %v", c, err)
	}
	for _, c := range [][3]string{
		{"module", "#", "line 3: signer.pkcs11: needs a module"},
		{"token", "#", "line 3: signer.pkcs11: needs a token"},
		{"pin_file", "#", "line 3: signer.pkcs11: needs a pin_file"},
		{"certificates", "#", "line 3: signer.pkcs11: needs the key's certificate"},
		{"certificates", "key_file = 'office.p12'\ncertificates", "line 2: signer.key_file: cannot go with"},
		{"pin_file = 'pin'", "pin = '1234'", "line 6: signer.pkcs11.pin: unknown key"},
	} {
		if _, err := Parse("/archived.toml", []byte(strings.Replace(whole, c[0], c[1], 1))); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("without %s: %v, want %s", c[0], err, c[2])
		}
	}
}
