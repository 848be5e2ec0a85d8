package check

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/ProtonMail/go-crypto/openpgp"
	"github.com/ProtonMail/go-crypto/openpgp/armor"
	"github.com/ProtonMail/go-crypto/openpgp/clearsign"
	"github.com/ProtonMail/go-crypto/openpgp/packet"

	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// pgpFiles returns files by what a report must call them; "" for those that hold no signature.
func pgpFiles(t *testing.T) map[string][][]byte {
	ok := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	key, err := openpgp.NewEntity("Registry", "", "", &packet.Config{Algorithm: packet.PubKeyAlgoEdDSA})
	ok(err)
	file := func(open func(io.Writer) (io.WriteCloser, error), data []byte) []byte {
		var out bytes.Buffer
		w, err := open(nopCloser{&out})
		ok(err)
		_, err = w.Write(data)
		ok(errors.Join(err, w.Close()))
		return out.Bytes()
	}
	armoured := func(label string, data []byte) []byte {
		return file(func(w io.Writer) (io.WriteCloser, error) {
			return armor.Encode(w, label, map[string]string{"Comment": "test"})
		}, data)
	}
	compressed := func(algorithm packet.CompressionAlgo, data []byte) []byte {
		return file(func(w io.Writer) (io.WriteCloser, error) {
			return packet.SerializeCompressed(nopCloser{w}, algorithm, nil)
		}, data)
	}
	text := []byte(strings.Repeat("A decision.\n", 2000))
	var detached, public bytes.Buffer
	ok(errors.Join(openpgp.DetachSign(&detached, key, bytes.NewReader(text), nil), key.Serialize(&public)))
	inline := file(func(w io.Writer) (io.WriteCloser, error) { return openpgp.Sign(w, key, nil, nil) }, text)
	clearSigned := file(func(w io.Writer) (io.WriteCloser, error) { return clearsign.Encode(w, key.PrivateKey, nil) }, text)
	encrypted := file(func(w io.Writer) (io.WriteCloser, error) {
		return openpgp.Encrypt(w, openpgp.EntityList{key}, nil, nil, nil)
	}, text)
	return map[string][][]byte{
		pgpDetached:    {detached.Bytes(), armoured("PGP SIGNATURE", detached.Bytes())},
		pgpInline:      {inline, compressed(packet.CompressionZIP, inline), armoured("PGP MESSAGE", compressed(packet.CompressionZLIB, inline))},
		"clear-signed": {clearSigned, append([]byte("\xef\xbb\xbf"), bytes.ReplaceAll(clearSigned, []byte("\n"), []byte("\r\n"))...)},
		"":             {public.Bytes(), encrypted, armoured("PGP MESSAGE", encrypted), []byte("It starts with\n-----BEGIN PGP SIGNATURE-----\n")},
	}
}

type nopCloser struct{ io.Writer }

func (nopCloser) Close() error { return nil }

func TestPGPSignaturesAreNamedAndNotVerified(t *testing.T) {
	for form, files := range pgpFiles(t) {
		for i, data := range files {
			r := Reader(t.Context(), "a", bytes.NewReader(data), int64(len(data)), Options{})
			if r.Kind != KindUnknown || r.Status != verdict.Indeterminate || r.Intact || r.Has("pgp-not-verified") != (form != "") || !strings.Contains(r.Reasons[0].Message, form) {
				t.Errorf("%q, file %d: %+v", form, i, r.Report)
			}
			if _, err := Collect(t.Context(), bytes.NewReader(data), int64(len(data)), ltv.CollectOptions{}); !errors.Is(err, ErrNothingToCollect) {
				t.Errorf("%q, file %d: Collect: %v", form, i, err)
			}
		}
	}
}

func TestRandomBytesAreNoPGPSignature(t *testing.T) {
	random, head := rand.NewChaCha8([32]byte{}), make([]byte, 64)
	for range 100_000 {
		_, _ = random.Read(head)
		if form := pgpForm(head, 1<<20); form != "" {
			t.Fatalf("%x is taken for %s", head, form)
		}
	}
}
