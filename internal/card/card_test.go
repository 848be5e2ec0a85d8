package card

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/card/cardtest"
	"example.com/archived/internal/pki/verdict"
)

var (
	uid4 = Hex{0xDE, 0xAD, 0xBE, 0xEF}
	uid7 = Hex{0x04, 0xA1, 0xB2, 0xC3, 0xD4, 0xE5, 0xF6}
)

func mustKeys(t testing.TB, file []byte) *Keys {
	t.Helper()
	keys, err := ParseKeys(file)
	if err != nil {
		t.Fatal(err)
	}
	return keys
}

// issue returns a record for uid and the keys that verify it.
func issue(t testing.TB, uid Hex) ([]byte, *Keys) {
	issuer := cardtest.NewIssuer(t)
	return issuer.Record(uid, cardtest.Blocks), mustKeys(t, issuer.KeyFile())
}

// expect verifies a file, which Sniff must let through, and wants a status with the given reasons.
func expect[T string | []byte](t *testing.T, name string, file T, o Options, status verdict.Status, codes ...string) Result {
	t.Helper()
	data := []byte(file)
	if !Sniff(data[:min(len(data), 4096)], int64(len(data))) {
		t.Errorf("%s: not sniffed", name)
	}
	r, err := Verify(data, o)
	var got []string
	for _, reason := range r.Reasons {
		got = append(got, reason.Code)
	}
	if err != nil || r.Status != status || !slices.Equal(got, codes) || r.Intact != (status == verdict.Valid) {
		t.Fatalf("%s: got %+v, intact %v, %v; want %v with %v", name, r.Verdict, r.Intact, err, status, codes)
	}
	return r
}

const weak = "weak-algorithm"

func changed(b []byte, offset int, mask byte) []byte {
	b = bytes.Clone(b)
	b[offset] ^= mask
	return b
}

func TestEveryFormatAndEncoding(t *testing.T) {
	record, keys := issue(t, uid7)
	for name, file := range everyBareForm(record) {
		expect(t, name, file, Options{Keys: keys, UID: uid7}, verdict.Valid, weak)
	}
	for name, file := range everyDump(uid7, record) {
		place := expect(t, name, file, Options{Keys: keys}, verdict.Valid, weak).Cards[0].Place
		if place != "sector 5, block 20" && place != "application F58510, file 1" {
			t.Errorf("%s: found at %s", name, place)
		}
		if name != "Classic raw" {
			expect(t, name+" in UTF-16", asWindowsSavesIt(file), Options{Keys: keys}, verdict.Valid, weak)
		}
	}
	for name, file := range everyDump(uid4, record) {
		expect(t, name+" of another chip", file, Options{Keys: keys}, verdict.Invalid, "card-signature-mismatch")
		expect(t, name+" passed off as the original", file, Options{Keys: keys, UID: uid7}, verdict.Invalid, "card-copied")
	}
}

func TestOutcomesAreToldApart(t *testing.T) {
	issuer := cardtest.NewIssuer(t)
	record, keyFile := issuer.Record(uid7, cardtest.Blocks), issuer.KeyFile()
	good := Options{Keys: mustKeys(t, keyFile), UID: uid7}
	withKeys := func(file []byte) Options { return Options{Keys: mustKeys(t, file), UID: uid7, Reveal: true} }
	issuerOnly, _, _ := bytes.Cut(keyFile, []byte("[[k1]]"))

	expect(t, "altered date", changed(record, 30, 1), good, verdict.Invalid, "card-signature-mismatch")
	expect(t, "altered block 1", changed(record, 50, 1), good, verdict.Invalid, "card-signature-mismatch", "card-bad-crc")
	expect(t, "altered padding", changed(record, 15, 1), good, verdict.Invalid, "card-signature-mismatch")
	expect(t, "impossible length", changed(record, 7, 0x40), good, verdict.Invalid, "card-malformed")
	expect(t, "another chip", record, Options{Keys: good.Keys, UID: uid4}, verdict.Invalid, "card-signature-mismatch")
	expect(t, "another key", record, withKeys(cardtest.NewIssuer(t).KeyFile()), verdict.Invalid, "card-signature-mismatch")
	expect(t, "no keys", record, Options{UID: uid7}, verdict.Indeterminate, "card-unknown-issuer")
	expect(t, "no UID", record, Options{Keys: good.Keys}, verdict.Indeterminate, "card-no-uid")
	expect(t, "truncated", record[:len(record)-1], good, verdict.Indeterminate, "card-truncated")
	expect(t, "hex cut within a byte", fmt.Sprintf("%x", record)[:101], good, verdict.Indeterminate, "card-truncated")
	expect(t, "version 4", changed(record, 0, 1), good, verdict.Indeterminate, "card-unsupported-version")
	expect(t, "no secrets", record, withKeys(issuerOnly), verdict.Valid, weak, "card-missing-key", "card-missing-key")

	wrongK2 := bytes.Replace(keyFile, fmt.Appendf(nil, "%x", cardtest.K2), fmt.Appendf(nil, "%x", cardtest.K1), 1)
	r := expect(t, "wrong K2", record, withKeys(wrongK2), verdict.Valid, weak, "card-wrong-key")
	if len(r.Cards[0].Fields) != 12 || !strings.Contains(r.Reasons[1].Message, "K2") {
		t.Errorf("wrong K2: %+v", r)
	}

	r = expect(t, "reversed UID", record, Options{Keys: good.Keys, UID: reversed(uid7)}, verdict.Valid, "card-uid-reversed", weak)
	if c := r.Cards[0]; c.UIDOrder != "reversed" || !bytes.Equal(c.Attestation.UID, uid7) {
		t.Errorf("reversed UID: %+v", c)
	}
}

func TestFindingTheRecord(t *testing.T) {
	record, keys := issue(t, uid4)
	o := Options{Keys: keys}
	raw := func(img image) string { return classicWriters["raw"](nil, img) }

	expect(t, "Mini", raw(newImage(5, uid4, record[:192], 1, 2, 3, 4)), o, verdict.Indeterminate, "card-truncated")
	expect(t, "across the second directory", raw(newImage(40, uid4, record, 14, 15, 17, 18, 19, 20, 21)), o, verdict.Valid, weak)
	expect(t, "into the large sectors", raw(newImage(40, uid4, record, 31, 32, 33)), o, verdict.Valid, weak)
	expect(t, "after a prefix", raw(newImage(16, uid4, append([]byte{3, 0xFF, 1}, record...), sectorsFrom(1, 15)...)), o, verdict.Valid, weak)
	expect(t, "cut dump", raw(newImage(16, uid4, record, sectorsFrom(1, 15)...))[:200], o, verdict.Indeterminate, "card-truncated")

	scattered := []int{2, 3, 7, 9, 10, 14, 15}
	img := newImage(16, uid4, record, scattered...)
	for _, s := range scattered {
		copy(img[0][1+s/8][2*(s%8):], "\x51\x58")
	}
	expect(t, "scattered, with a directory", raw(img), o, verdict.Valid, weak)

	img = newImage(16, uid4, record, sectorsFrom(8, 8)...)
	copy(img[1][0], record)
	expect(t, "after a stale header", raw(img), o, verdict.Valid, weak, "card-other-record")

	img = newImage(16, uid4, record, sectorsFrom(1, 15)...)
	for _, sector := range img {
		clear(sector[3])
	}
	expect(t, "blanked trailers", raw(img), o, verdict.Valid, weak)

	blanked := raw(newImage(16, make([]byte, 4), record, sectorsFrom(1, 15)...))
	expect(t, "blanked UID", blanked, o, verdict.Indeterminate, "card-no-uid")
	expect(t, "blanked UID, given", blanked, Options{Keys: keys, UID: uid4}, verdict.Valid, weak)

	flipper := desfireWriters["Flipper"]
	expect(t, "split over files", flipper(uid4, record[:48], record[48:128], record[128:]), o, verdict.Valid, weak)
	expect(t, "random UID", flipper([]byte{8, 1, 2, 3}, record), o, verdict.Indeterminate, "card-no-uid")
}

func TestUnreadAndEmptyDumpsSaySo(t *testing.T) {
	record, keys := issue(t, uid4)
	o := Options{Keys: keys}
	for name, write := range classicWriters {
		img := newImage(16, uid4, record, sectorsFrom(1, 15)...)
		img[15][0] = nil
		expect(t, name+", unread after the record", write(uid4, img), o, verdict.Valid, weak)
		img[3][1] = nil
		expect(t, name+", unread inside it", write(uid4, img), o, verdict.Indeterminate, "card-unread-blocks")
		expect(t, name+", empty", write(uid4, newImage(16, uid4, nil)), o, verdict.Indeterminate, "card-no-record")
	}
	for name, write := range desfireWriters {
		r := expect(t, name, write(uid7, nil, []byte("other data"), nil), o, verdict.Indeterminate, "card-no-record")
		if !strings.Contains(r.Reasons[0].Message, "could not read 2 files") {
			t.Errorf("%s: %s", name, r.Reasons[0].Message)
		}
	}
	dead := "+Sector: 0\n*No keys found\n+Sector: 2\n" + fmt.Sprintf("%X\n%X\n%X\n", record[:16], record[16:32], record[32:48]) + "+Sector: 15\n*\n"
	expect(t, "sectors left out", dead, o, verdict.Indeterminate, "card-unread-blocks")
}

func TestBrokenDumpsNameTheCause(t *testing.T) {
	record, _ := issue(t, uid4)
	for file, want := range map[string]string{
		"+Sector: 0\n\nZZ":                             "line 3: block 0 is not",
		"+Sector: 40\n":                                "has a sector 40",
		"+Sector: 1\n00\n00\n00\n00\n00\n":             "sector 1 has no block 4",
		flipperHeader("x", uid4) + "Block 256: 00":     "line 8: no MIFARE Classic chip has a block 256",
		`{"FileType": "mfdes", "Card": {}}`:            "holds keys",
		"{\"tagId\": \"01\",\n\"scannedAt\": ":         "line 2",
		`{"tagId": 5, "scannedAt": 1}`:                 "unexpected number",
		strings.Repeat(`<card scanned_at="1"/>`, 600):  "more than 512 cards",
		`<card scanned_at="1"><sectors>`:               "unexpected EOF",
		fmt.Sprintf("%x\n0O%x", record[:64], record):   "line 2 holds something other than hex",
		`<cards><card scanned_at="1"/><card scanned_a`: "unexpected EOF",
	} {
		if r := expect(t, want, file, Options{}, verdict.Indeterminate, "card-unreadable"); !strings.Contains(r.Reasons[0].Message, want) {
			t.Errorf("got %q, want %q", r.Reasons[0].Message, want)
		}
	}
	flood := desfireWriters["Flipper"](uid4, bytes.Repeat(record[:48], maxRecords+1))
	expect(t, "flood", flood, Options{}, verdict.Indeterminate, "too-large")
}

func TestOtherFilesAreNoDumps(t *testing.T) {
	for _, file := range []string{
		"", "\x05", "hello", strings.Repeat("\x00", 1024), strings.Repeat("\xff", 4096), strings.Repeat("text", 256),
		"\x05\x00\x00\x00\x01" + strings.Repeat("\x00", 315), strings.Repeat("d41d8cd98f00b204e9800998ecf8427e\n", 64),
		`{"tagId": 7, "name": "x"}`, `<deck><card scanned_at="1"/></deck>`, "From: a\r\n\r\nmail",
	} {
		if r, err := Verify([]byte(file), Options{}); !errors.Is(err, ErrNotDump) {
			t.Errorf("%.40q: %+v", file, r)
		}
	}
}

func TestExportOfSeveralCards(t *testing.T) {
	issuer := cardtest.NewIssuer(t)
	o := Options{Keys: mustKeys(t, issuer.KeyFile())}
	card := func(uid, signedFor Hex) string {
		return desfireWriters["Metrodroid XML"](uid, issuer.Record(signedFor, cardtest.Blocks))
	}
	start := "<cards>" + card(uid4, uid4) + `<card id="01" type="3"/>`
	genuine := start + card(uid7, uid7)
	r := expect(t, "all genuine", genuine, o, verdict.Valid, weak, "card-no-record", weak)
	expect(t, "one copied", start+card(uid7, uid4), o, verdict.Invalid, weak, "card-no-record", "card-signature-mismatch")

	again, err := Attested(r.Attestations(), time.Time{})
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "attested", genuine, again, verdict.Valid, weak, "card-no-record", weak)
}

func TestAttestationVerifiesAgainWithoutKeys(t *testing.T) {
	record, keys := issue(t, uid7)
	first := expect(t, "first", record, Options{Keys: keys, UID: reversed(uid7)}, verdict.Valid, "card-uid-reversed", weak)
	stored, _ := json.Marshal(first.Attestations())
	var attestations []Attestation
	if err := json.Unmarshal(stored, &attestations); err != nil {
		t.Fatal(err)
	}
	o, err := Attested(attestations, time.Time{})
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "again", record, o, verdict.Valid, weak)
	expect(t, "altered since", changed(record, 60, 1), o, verdict.Invalid, "card-signature-mismatch")

	attestations[0].PublicKey[9] ^= 1
	if _, err := Attested(attestations, time.Time{}); err == nil {
		t.Error("a damaged key was accepted")
	}
}

func TestPersonalDataOnlyWhenRevealed(t *testing.T) {
	issuer := cardtest.NewIssuer(t)
	blocks := cardtest.Blocks
	blocks[2] = strings.Replace(blocks[2], "20010203", "20011332", 1)
	record, o := issuer.Record(uid7, blocks), Options{Keys: mustKeys(t, issuer.KeyFile()), UID: uid7}

	hidden := expect(t, "hidden", record, o, verdict.Valid, weak, "card-field-format")
	shown := fmt.Sprintf("%+v %#v %x", hidden.Verdict, hidden.Cards[0].Fields, o.Keys)
	for _, secret := range append(strings.Split(blocks[1]+"|"+blocks[2], "|"), fmt.Sprintf("%x", cardtest.K1[:4])) {
		if len(secret) > 3 && strings.Contains(shown, secret) {
			t.Errorf("%q appears in %s", secret, shown)
		}
	}

	o.Reveal = true
	var values []string
	for _, value := range expect(t, "revealed", record, o, verdict.Valid, weak, "card-field-format").Cards[0].Fields.All() {
		values = append(values, value)
	}
	if got := strings.Join(values, "|"); got != strings.Join(blocks[:], "|") {
		t.Errorf("revealed %s", got)
	}
}

func TestDeparturesFromTheFieldFormats(t *testing.T) {
	for text, want := range map[string]string{
		"|||||||":             "",
		"":                    "block 1 is empty",
		"1|2":                 "block 1 has 2 fields instead of 8",
		"|||||\xff||":         "block 1 is not UTF-8 text",
		"||4|X||||":           "study_level is not a number from 1 to 3; sex is not M or F",
		"1234567890|1a||||||": "institution_code is longer than 9 characters; institution_postal_code is not a number",
		"|||||" + strings.Repeat("ž", 25) + "||": "",
	} {
		if _, got := splitBlock(1, []byte(text)); strings.Join(got, "; ") != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestInDateIncludesBothEnds(t *testing.T) {
	record, keys := issue(t, uid7)
	for at, want := range map[string]bool{
		"2024-08-31T23:59:59Z": false, "2024-09-01T00:00:00Z": true, "2025-09-30T23:59:59Z": true, "2025-10-01T00:00:00Z": false,
	} {
		when, _ := time.Parse(time.RFC3339, at)
		if got := expect(t, at, record, Options{Keys: keys, UID: uid7, At: when}, verdict.Valid, weak).Cards[0].InDate; *got != want {
			t.Errorf("in date at %s: %v", at, *got)
		}
	}
}

func FuzzVerify(f *testing.F) {
	record, keys := issue(f, uid4)
	for _, forms := range []map[string]string{everyDump(uid4, record), everyBareForm(record)} {
		for _, file := range forms {
			f.Add([]byte(file))
		}
	}
	f.Add([]byte("Filetype: Flipper NFC device\nVersion: 4\nATQA: \xc5\x01\nUID: DE AD BE EF\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := Verify(data, Options{Keys: keys, Reveal: true})
		if err == nil && (len(r.Reasons) == 0 || r.Intact != (r.Status == verdict.Valid) || !Sniff(data, int64(len(data)))) {
			t.Errorf("inconsistent answer %+v", r)
		}
		_, _ = ParseKeys(data)
	})
}

// BenchmarkVerify includes finding the record in a dump and decrypting it. A reversed UID costs a
// second signature check.
func BenchmarkVerify(b *testing.B) {
	record, keys := issue(b, uid7)
	for name, uid := range map[string]Hex{"uid-as-given": uid7, "uid-reversed": reversed(uid7)} {
		dump := []byte(everyDump(uid, record)["Classic Flipper"])
		b.Run(name, func(b *testing.B) {
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					if r, _ := Verify(dump, Options{Keys: keys, Reveal: true}); r.Status != verdict.Valid {
						b.Error(r.Reasons)
					}
				}
			})
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "records/s")
		})
	}
}
