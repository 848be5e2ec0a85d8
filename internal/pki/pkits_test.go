package pki_test

import (
	"bytes"
	"encoding/base64"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	return must(os.ReadFile(path))(t)
}

// must turns an error into the end of the test: must(f())(t).
func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

var signaturePart = regexp.MustCompile(`(?s)filename="?smime.p7[sm]"?\s+([A-Za-z0-9+/=\s]+)`)

// pkitsCase returns the signer and the validation data of one signed message of the suite.
func pkitsCase(t testing.TB, file string) (*pki.Certificate, pki.Data) {
	t.Helper()
	text := signaturePart.FindSubmatch(testenv.CorpusFile(t, file))[1]
	der := must(base64.StdEncoding.AppendDecode(nil, bytes.Join(bytes.Fields(text), nil)))(t)
	var data pki.Data
	if err := data.Add(der); err != nil {
		t.Fatal(err)
	}
	r := ber.NewReader(der).Enter(ber.Sequence)
	r.OID()
	fields := r.Enter(ber.Context(0)).Enter(ber.Sequence).Rest()
	info := r.Inside(fields[len(fields)-1]).Enter(ber.Sequence)
	info.Int()
	id := info.Enter(ber.Sequence)
	issuer, serial := must(pki.ParseName(id.Any().Raw))(t), id.BigInt()
	for _, c := range data.Certificates {
		if c.Issuer.Equal(issuer) && c.Serial.Cmp(serial) == 0 {
			return c, data
		}
	}
	t.Fatal("the message lacks its signer's certificate")
	return nil, data
}

// pkitsCauses gives, for words in a test's name, the reasons of which one must be given. The first
// row that fits counts. A path refused for some other cause would hide a fault.
var pkitsCauses = []struct{ words, codes string }{
	{"NameChaining", pki.CodeNoAnchor},
	{"CASignature|EESignature|DSASignature", pki.CodeSignature},
	{"notBefore", pki.CodeNotYetValid},
	{"notAfter", pki.CodeExpired},
	{"OldCRLnextUpdate", pki.CodeStaleStatus},
	{"Revoked|SerialNumber|deltaCRLTest[3469]|OldWithNew|NewWithOld|SigningKeyTest7|KeysTest20|cRLIssuerTest3[124]", pki.CodeRevoked + pki.CodeOnHold},
	{"cRLSign", pki.CodeNoStatus},
	{"onstraint|Policy|cAFalse|keyCertSign|CriticalCertificate|SigningKeyTest8", pki.CodeConstraints},
	{"", pki.CodeNoStatus + pki.CodeStaleStatus + pki.CodeRevoked + pki.CodeOnHold},
}

func TestPKITS(t *testing.T) {
	rows := 0
	for _, row := range testenv.CorpusTable(t, "verdicts.tsv") {
		if row["kind"] != "pkits" {
			continue
		}
		rows++
		t.Run(strings.TrimPrefix(row["path"], "pkits/"), func(t *testing.T) {
			anchors := must(pki.ParseCertificates(testenv.CorpusFile(t, row["anchors"])))(t)
			signer, data := pkitsCase(t, row["path"])
			_, got := pki.NewValidator(pki.NewTrust(anchors...), data).Validate(signer, must(time.Parse(time.RFC3339, row["at"]))(t))
			if want := row["expected"] == "valid"; (got.Status == verdict.Valid) != want {
				t.Fatalf("got %v, want %s", got, row["expected"])
			} else if want {
				return
			}
			for _, cause := range pkitsCauses {
				if !regexp.MustCompile(cause.words).MatchString(row["path"]) {
					continue
				}
				if !slices.ContainsFunc(got.Reasons, func(r verdict.Reason) bool { return strings.Contains(cause.codes, r.Code) }) {
					t.Errorf("refused for the wrong cause: %v", got.Reasons)
				}
				break
			}
		})
	}
	if rows < 203 {
		t.Errorf("only %d cases found", rows)
	}
}
