package pki_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/testenv"
)

var message = []byte("text")

// openssl returns a function that runs OpenSSL in a new folder and returns what it prints.
func openssl(t testing.TB) (run func(args string) []byte, dir string) {
	program, dir := testenv.Program(t, "openssl"), t.TempDir()
	return func(args string) []byte {
		t.Helper()
		var stderr bytes.Buffer
		cmd := exec.Command(program, strings.Fields(args)...)
		cmd.Dir, cmd.Stdin, cmd.Stderr = dir, bytes.NewReader(message), &stderr
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("openssl %s: %v\n%s", args, err, &stderr)
		}
		return out
	}, dir
}

// mustBind checks that signature verifies over message alone, and no longer once changed.
func mustBind(t *testing.T, key *pki.PublicKey, s pki.Scheme, signature []byte, wantVariant string) {
	t.Helper()
	variant, err := key.Verify(s, message, signature)
	if err != nil || !strings.Contains(variant, wantVariant) || wantVariant == "" && variant != "" {
		t.Fatalf("%v: variant %q, %v", s, variant, err)
	}
	changed := slices.Clone(signature)
	changed[len(changed)-1] ^= 1
	for _, c := range [][2][]byte{{[]byte("other"), signature}, {message, changed}, {message, nil}, {message, signature[1 : len(signature)-1]}} {
		if _, err := key.Verify(s, c[0], c[1]); !errors.Is(err, pki.ErrMismatch) {
			t.Errorf("%v over %q with %d bytes: %v", s, c[0], len(c[1]), err)
		}
	}
}

func TestAlgorithmsAgainstOpenSSL(t *testing.T) {
	t.Parallel()
	const pss = " -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:"
	ec := func(curve string) string { return "ecparam -genkey -noout -out key -name " + curve }
	for _, c := range []struct{ generate, algorithm, digests string }{
		{"genrsa -out key 2049", "rsa-pkcs1", "md5,sha1,ripemd160,sha224,sha256,sha384,sha512,sha3-224,sha3-256,sha3-384,sha3-512"},
		{"genrsa -out key 1025", "rsa-pss", "sha1" + pss + "20,sha256" + pss + "0,sha256" + pss + "max,sha384" + pss + "32 -sigopt rsa_mgf1_md:sha1"},
		{"genpkey -algorithm RSA-PSS -pkeyopt rsa_keygen_bits:1024 -out key", "rsa-pss-1024", "sha256" + pss + "32,sha256" + pss + "32 -sigopt rsa_mgf1_md:sha512"},
		{"dsaparam -genkey -noout -out key 1024", "dsa-1024", "sha1,sha224,sha256"},
		{ec("prime192v1"), "ecdsa-192", "sha1,sha256"},
		{ec("secp224r1"), "ecdsa-224", "sha224"},
		{ec("prime256v1 -param_enc explicit"), "ecdsa-256", "sha256"},
		{ec("secp384r1 -conv_form compressed"), "ecdsa-384", "sha384"},
		{ec("secp521r1"), "ecdsa-521", "sha512"},
		{ec("brainpoolP256r1 -param_enc explicit -conv_form compressed"), "ecdsa-256", "sha256"},
		{ec("brainpoolP256t1"), "ecdsa-256", "sha512"},
		{ec("brainpoolP384r1"), "ecdsa-384", "sha384"},
		{ec("brainpoolP512r1 -param_enc explicit"), "ecdsa-512", "sha512"},
	} {
		run, _ := openssl(t)
		run(c.generate)
		for digest := range strings.SplitSeq(c.digests, ",") {
			cert := must(pki.ParseCertificates(run("req -x509 -key key -subj /CN=Test -" + digest)))(t)[0]
			if err := cert.VerifyWith(cert.PublicKey); err != nil || !strings.HasPrefix(digest, cert.Scheme.Hash.String()) ||
				!strings.HasPrefix(cert.Scheme.Algorithm(cert.PublicKey).String(), c.algorithm) {
				t.Fatalf("%s, %s: read as %v: %v", c.generate, digest, cert.Scheme.Algorithms(cert.PublicKey), err)
			}
			mustBind(t, cert.PublicKey, cert.Scheme, run("dgst -sign key -"+digest), "")
		}
	}
}

func TestUnknownAlgorithmsAreUnsupported(t *testing.T) {
	run, _ := openssl(t)
	for key, want := range map[string]error{
		"ed25519": nil, "ed448": pki.ErrUnsupported, "ec -pkeyopt ec_paramgen_curve:secp256k1": pki.ErrUnsupported,
	} {
		cert := must(pki.ParseCertificates(run("req -x509 -nodes -keyout key -subj /CN=Test -newkey " + key)))(t)[0]
		if err := cert.VerifyWith(cert.PublicKey); !errors.Is(err, want) {
			t.Errorf("%s: %v", key, err)
		}
	}
}

func TestChosenGeneratorIsRefused(t *testing.T) {
	run, _ := openssl(t)
	run("ecparam -genkey -noout -out key -name prime256v1 -param_enc explicit")
	spki := run("pkey -in key -pubout -outform DER")
	curve := elliptic.P256().Params()
	generator, point := slices.Concat(curve.Gx.Bytes(), curve.Gy.Bytes()), spki[len(spki)-64:]
	if key := must(pki.ParsePublicKey(bytes.Replace(spki, generator, point, 1)))(t); key.Crypto() != nil {
		t.Error("a curve with another generator was taken for P-256")
	}
}

func TestOpenSSLVerifiesOurSignatures(t *testing.T) {
	run, dir := openssl(t)
	_, edwards, _ := ed25519.GenerateKey(rand.Reader)
	rsaKey := pkitest.Key(must(rsa.GenerateKey(rand.Reader, 2048))(t))
	for _, options := range [][]pkitest.Option{
		{pkitest.Hash(pki.SHA512)}, {pkitest.Key(edwards)}, {rsaKey, pkitest.Hash(pki.SHA3_256)},
		{rsaKey, func(s *pkitest.Spec) { s.Scheme = pki.PSS(pki.SHA384) }},
	} {
		check(t, os.WriteFile(dir+"/root.pem", pki.EncodePEM(pkitest.New(t, start, options...).Root.Chain...), 0o600))
		run("verify -no_check_time -check_ss_sig -CAfile root.pem root.pem")
	}
}

func TestVendorVariants(t *testing.T) {
	rsaKey := must(rsa.GenerateKey(rand.Reader, 1024))(t)
	info := ber.Seq(pki.SHA256.Marshal(), ber.Encode(ber.OctetString, pki.SHA256.Sum(message)))
	public, pkcs1 := must(pki.NewPublicKey(rsaKey.Public()))(t), pki.Scheme{Family: pki.RSAPKCS1, Hash: pki.SHA256}
	mustBind(t, public, pkcs1, must(rsa.SignPKCS1v15(nil, rsaKey, 0, info))(t), "without the NULL")
	if _, err := public.Verify(pkcs1, message, must(rsa.SignPKCS1v15(nil, rsaKey, 0, append(info, 0)))(t)); err == nil {
		t.Error("bytes after the DigestInfo were accepted")
	}

	ecKey := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	public = must(pki.NewPublicKey(ecKey.Public()))(t)
	asn1, plain := pki.Scheme{Family: pki.ECDSA, Hash: pki.SHA256}, pki.Scheme{Family: pki.ECDSA, Hash: pki.SHA256, Plain: true}
	sequence, pair := must(asn1.Sign(ecKey, public, message))(t), must(plain.Sign(ecKey, public, message))(t)
	mustBind(t, public, asn1, sequence, "")
	mustBind(t, public, plain, pair, "")
	mustBind(t, public, asn1, pair, "r‖s where")
	mustBind(t, public, plain, sequence, "where r‖s")
	mustBind(t, public, asn1, ber.Seq(ber.Encode(ber.Integer, []byte{0, 0}, pair[:32]), ber.Encode(ber.Integer, pair[32:])), "not in DER")
	if _, err := public.Verify(pkcs1, message, sequence); !errors.Is(err, pki.ErrMismatch) {
		t.Errorf("an ECDSA key under an RSA scheme: %v", err)
	}
}

func TestPointOffTheCurve(t *testing.T) {
	signer := pkitest.New(t, start).Root.Signer
	spki := slices.Clone(signer.Certificate().PublicKey.Raw)
	spki[len(spki)-1] ^= 1
	if _, err := must(pki.ParsePublicKey(spki))(t).Verify(signer.Scheme, message, must(signer.Sign(message))(t)); !errors.Is(err, pki.ErrUnsupported) {
		t.Error(err)
	}
}

func TestSignerChecksItsWork(t *testing.T) {
	p := pkitest.New(t, start)
	signer := p.Root.NewSigner("Signer")
	signer.Key = p.Root.Key
	if _, err := signer.Sign(message); !errors.Is(err, pki.ErrMismatch) {
		t.Error(err)
	}
}

func TestHashNames(t *testing.T) {
	for h := pki.MD5; h <= pki.SHA3_512; h++ {
		var named pki.Hash
		check(t, named.UnmarshalText([]byte(strings.ToUpper(h.String()))))
		if parsed := must(pki.ParseHash(h.Marshal()))(t); named != h || parsed != h || len(h.Sum(nil)) != h.Size() {
			t.Errorf("%v: by name %v, by identifier %v", h, named, parsed)
		}
	}
	if err := new(pki.Hash).UnmarshalText([]byte("whirlpool")); err == nil {
		t.Error("an unknown name was accepted")
	}
}
