package config

// Signer is the office's own key for links, in a file or in a token. Without either, the built-in
// authority signs.
type Signer struct {
	KeyFile      string   `toml:"key_file"`
	PasswordFile string   `toml:"password_file"`
	Certificates []string `toml:"certificates"`
	PKCS11       PKCS11   `toml:"pkcs11"`
}

// PKCS11 names a key in a hardware token.
type PKCS11 struct {
	Module string `toml:"module"`
	// Token is a label or a serial number, and Key a label.
	Token   string `toml:"token"`
	Key     string `toml:"key"`
	PINFile string `toml:"pin_file"`
	// NoPSS is for a token whose RSA keys sign only with PKCS #1 v1.5.
	NoPSS bool `toml:"no_pss"`
}

// InToken reports whether the key is in a token.
func (s Signer) InToken() bool { return s.PKCS11 != PKCS11{} }

// Place says where the key is; it is empty if there is none.
func (s Signer) Place() string {
	if s.InToken() {
		return "in the token " + s.PKCS11.Token
	}
	return s.KeyFile
}

func (s Signer) check(k *checker) {
	k.need(s.KeyFile != "" || s.PasswordFile == "", "signer.password_file", "needs a key_file")
	if !s.InToken() {
		k.need(s.KeyFile != "" || len(s.Certificates) == 0, "signer.certificates", "needs a key_file or [signer.pkcs11]")
		return
	}
	k.need(s.KeyFile == "", "signer.key_file", "cannot go with [signer.pkcs11]; keep one of the two")
	k.need(s.PKCS11.Module != "", "signer.pkcs11", "needs a module")
	k.need(s.PKCS11.Token != "", "signer.pkcs11", "needs a token")
	k.need(s.PKCS11.PINFile != "", "signer.pkcs11", "needs a pin_file")
	k.need(len(s.Certificates) > 0, "signer.pkcs11", "needs the key's certificate in signer.certificates")
}
