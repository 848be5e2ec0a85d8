package main

import (
	"archive/zip"
	"encoding/base64"
	"fmt"
	"io"
	"strings"
	"testing"

	"example.com/archived/internal/card/cardtest"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/upgrade"
)

const cardSettings = "[cards]\nkey_file = '../keys.toml'\n[log]\nlevel = 'debug'\n"

var chipUID = []byte{0x04, 0xA1, 0xB2, 0xC3, 0xD4, 0xE5, 0xF6}

// newCardOffice also returns a genuine record for chipUID.
func newCardOffice(t *testing.T) (*registry, string) {
	o, issuer := newRegistry(t, cardSettings), cardtest.NewIssuer(t)
	o.write("keys.toml", string(issuer.KeyFile()))
	return o, string(issuer.Record(chipUID, cardtest.Blocks))
}

func (o *office) cardsThatAre(verdict, want string) {
	o.t.Helper()
	var names []string
	for _, d := range answers[daemon.Document](o, exitOK, "list", "--kind", "card", "--verdict", verdict) {
		names = append(names, d.Name)
	}
	if got := strings.Join(names, " "); got != want {
		o.t.Fatalf("%s: %q, want %q", verdict, got, want)
	}
}

func TestCardsAreVerifiedOnArrivalAndAgainLater(t *testing.T) {
	o, record := newCardOffice(t)
	keys, uid := o.read("keys.toml"), fmt.Sprintf("% X", chipUID)
	o.add("genuine.bin", record, "genuine.uid", uid, "copied.bin", record, "copied.uid", "04 00 00 00 00 00 01", "late.hex", fmt.Sprintf("%x", record))
	o.cardsThatAre("valid", "genuine.bin")
	o.cardsThatAre("invalid", "copied.bin")
	o.cardsThatAre("indeterminate", "late.hex")
	o.add("late.uid", uid)
	o.cardsThatAre("valid", "genuine.bin late.hex")
	audit := func(want upgrade.Cards, documents ...string) {
		t.Helper()
		if got := o.verify(exitOK, append(documents, o.now())...); got.Cards != want || o.tsa.Issued() != 2 {
			t.Fatalf("%d time-stamps: %+v", o.tsa.Issued(), got)
		}
	}
	audit(upgrade.Cards{Valid: 2, Invalid: 1})
	audit(upgrade.Cards{Invalid: 1}, "copied.bin", "copied.uid")

	o.write("keys.toml", string(cardtest.NewIssuer(t).KeyFile()))
	audit(upgrade.Cards{Invalid: 3})
	o.cardsThatAre("valid", "")
	o.write("keys.toml", keys)
	o.renewAfter(0, 0)
	o.cardsThatAre("valid", "genuine.bin late.hex")

	o.run(exitOK, "reindex")
	o.renewAfter(0, 0)
	first := o.show("genuine.bin")
	o.renewAfter(31*oneDay, 0)
	if d := o.show("genuine.bin"); len(d.Attachments) != 1 || d.Verdict != "valid" || d.Judged.Sub(first.Judged) < 30*oneDay {
		t.Errorf("%+v", d)
	}
}

func TestCardKeysMayComeAfterTheDump(t *testing.T) {
	o, record := newCardOffice(t)
	o.use("", o.tsa)
	o.add("a.bin", record, "a.uid", fmt.Sprintf("%x", chipUID))
	o.cardsThatAre("indeterminate", "a.bin")
	o.use(cardSettings, o.tsa)
	o.says(o.run(exitOK, o.now(), "verify"), "1 valid")
	o.renewAfter(oneDay, 1)
	o.says(o.exportCard("a.bin"), "a.bin was genuine on 2027-01-02")
}

// exportCard writes card.zip, and returns what check says of it with no key file.
func (o *registry) exportCard(name string) string {
	o.t.Helper()
	o.run(exitOK, o.now(), "export", name, "--out", "card.zip")
	o.write("roots.pem", o.run(exitOK, "roots"))
	return strings.Join(strings.Fields(o.run(exitOK, o.now(), "check", "card.zip", "--trust", "roots.pem", "--trust", "root.cer")), " ")
}

func TestBundleProvesACardAndNothingRevealsItsHolder(t *testing.T) {
	o, record := newCardOffice(t)
	o.write("archive/inbox/a.bin", record)
	o.write("archive/inbox/a.uid", fmt.Sprintf("%x", chipUID))
	s := o.serve(o.now())
	o.await("the attestation to be sealed", func() bool {
		all := answers[daemon.Document](o.office, exitOK, "list", "--kind", "card")
		return len(all) == 1 && len(all[0].Attachments) == 1 && o.status().Unsealed == 0
	})
	said := o.run(exitOK, "show", "a.bin") + o.run(exitOK, "show", "a.bin", "--json") + o.run(exitOK, "verify")
	s.stop()

	// A mistake in the key file is named, but not quoted.
	keys := o.read("keys.toml")
	o.write("keys.toml", strings.Replace(keys, fmt.Sprintf(`"%X"`, cardtest.K1), fmt.Sprintf("%X", cardtest.K1), 1))
	said += o.run(exitUsage, o.now(), "renew") + o.run(exitOK, o.now(), "verify")
	o.write("keys.toml", keys)

	o.liveUntil(pkitest.Date(2036, 8, 1))
	o.use(cardSettings, o.p.Root.NewTSA("Next"))
	o.renewAfter(0, 0)
	o.p.Set(pkitest.Date(2040, 1, 1))
	report := o.exportCard("a.bin")
	o.says(report, "a.bin was genuine on 2027-01-01", fmt.Sprintf("%X", chipUID))
	bundle := succeed(zip.OpenReader(o.path("card.zip")))
	defer bundle.Close()
	for _, f := range bundle.File {
		said += string(succeed(io.ReadAll(succeed(f.Open()))))
	}

	var secrets []string
	for _, key := range [][]byte{cardtest.K1, cardtest.K2} {
		secrets = append(secrets, string(key), fmt.Sprintf("%x", key), fmt.Sprintf("%X", key), base64.RawStdEncoding.EncodeToString(key))
	}
	revealed := o.run(exitOK, "check", "archive/"+o.show("a.bin").Path, "--uid", fmt.Sprintf("%x", chipUID), "--card-keys", "keys.toml", "--reveal", "--json")
	for field := range strings.SplitSeq(cardtest.Blocks[1]+"|"+cardtest.Blocks[2], "|") {
		if o.says(revealed, field); len(field) > len("01001") { // a shorter one may turn up by chance
			secrets = append(secrets, field)
		}
	}
	o.hides(said+report+s.log(), secrets...)
}
