package card

import (
	"bytes"
	"encoding/asn1"
	"encoding/json"
	"fmt"
	"maps"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/card/cardtest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestWorkedExampleOfTheGuideline(t *testing.T) {
	t.Parallel()
	record := readFile(t, testenv.Shared(t, "spec", "card-vector", "record.bin"))
	var vector struct {
		UID    Hex    `json:"uid_hex"`
		Key    string `json:"public_key_uncompressed"`
		Issuer int    `json:"signing_key_number"`
		K1, K2 string
		Blocks []struct{ Fields Fields }
	}
	if err := json.Unmarshal(readFile(t, testenv.Shared(t, "spec", "card-vector", "vector.json")), &vector); err != nil {
		t.Fatal(err)
	}
	keys := mustKeys(t, fmt.Appendf(nil, "issuer = [{number = %d, public_key = %q}]\nk1 = [{version = 1, key = %q}]\nk2 = [{version = 1, key = %q}]",
		vector.Issuer, vector.Key, vector.K1, vector.K2))

	want := Fields{}
	for _, block := range vector.Blocks {
		maps.Copy(want, block.Fields)
	}
	got := expect(t, "example", record, Options{Keys: keys, UID: vector.UID, Reveal: true}, verdict.Valid, weak).Cards[0].Fields
	if len(got) != 21 || !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	expect(t, "example without keys", record, Options{UID: vector.UID}, verdict.Indeterminate, "card-unknown-issuer")

	both := slices.Concat(record, vector.UID)
	for bit := range 8 * len(both) {
		altered := changed(both, bit/8, 1<<(bit%8))
		r, err := Verify(altered[:len(record)], Options{Keys: keys, UID: altered[len(record):]})
		// A changed version, issuer number or length leaves nothing to check the signature with.
		mayBeIndeterminate := bit/8 == 0 || 3 <= bit/8 && bit/8 < 10
		if err != nil || r.Intact || r.Status == verdict.Valid || r.Status != verdict.Invalid && !mayBeIndeterminate {
			t.Fatalf("bit %d changed: %+v, %v", bit, r.Verdict, err)
		}
	}
}

func TestRecordsMadeByOpenSSL(t *testing.T) {
	t.Parallel()
	program := testenv.Program(t, "openssl")
	openssl := func(input []byte, args ...string) []byte {
		cmd := exec.Command(program, args...)
		cmd.Stdin = bytes.NewReader(input)
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("openssl %v: %v", args, err)
		}
		return out
	}
	keyPath := filepath.Join(t.TempDir(), "issuer.pem")
	openssl(nil, "ecparam", "-name", "prime192v1", "-genkey", "-noout", "-out", keyPath)
	spki := openssl(nil, "pkey", "-in", keyPath, "-pubout", "-outform", "DER")
	keys := mustKeys(t, cardtest.KeyFile(spki[len(spki)-pointSize:]))

	// Text and CRC fill a block exactly when the length is 12 past a multiple of 16. The last two
	// rows give records as long as a Mini chip, and of the greatest length allowed.
	for i, lengths := range [][2]int{{11, 13}, {12, 12}, {13, 11}, {16, 15}, {27, 29}, {28, 28}, {29, 32}, {108, 108}, {188, 188}} {
		for _, uid := range []Hex{uid4, uid7} {
			blocks := [3]string{cardtest.Blocks[0], "||||||" + filler(lengths[0]-7) + "|", "||" + filler(lengths[1]-8) + "||||||"}
			if i < 2 && len(uid) == 4 {
				blocks[0] = "1|20240901||" // block 0 within one cipher block
			}
			body := cardtest.Body(blocks, func(key, plain []byte) []byte {
				return openssl(plain, "enc", "-aes-128-cbc", "-nopad", "-K", Hex(key).String(), "-iv", strings.Repeat("0", 32))
			})
			var sig struct{ R, S *big.Int }
			if _, err := asn1.Unmarshal(openssl(slices.Concat(body, uid), "dgst", "-sha1", "-sign", keyPath), &sig); err != nil {
				t.Fatal(err)
			}
			record := slices.Concat(body, sig.R.FillBytes(make([]byte, 24)), sig.S.FillBytes(make([]byte, 24)))

			verify := func(files map[string]string, given Hex) {
				for name, file := range files {
					name = fmt.Sprintf("%s, lengths %v, UID %s", name, lengths, uid)
					fields := expect(t, name, file, Options{Keys: keys, UID: given, Reveal: true}, verdict.Valid, weak).Cards[0].Fields
					if fields["surnames"] != filler(lengths[0]-7) || fields["permanent_street"] != filler(lengths[1]-8) {
						t.Errorf("%s: %v", name, fields)
					}
				}
			}
			verify(everyDump(uid, record), nil)
			verify(everyBareForm(record), uid)
		}
	}
}

// filler returns a text of n bytes, in few enough characters for any 50-character field.
func filler(n int) string { return strings.Repeat("𝒳", n/4) + strings.Repeat("x", n%4) }

func TestDumpsOfOtherCardsHoldNoRecord(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "corpus", "sk", "card"), "*"))
	if len(paths) == 0 {
		t.Fatal("the corpus has no dumps")
	}
	for _, path := range paths {
		if r := expect(t, path, readFile(t, path), Options{}, verdict.Indeterminate, "card-no-record"); r.Cards != nil {
			t.Errorf("%s: %+v", path, r.Cards)
		}
	}
}
