package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/policy"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/sigpolicy/policytest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

// officePolicy writes policy.der, with rules like NBÚ's.
func officePolicy(o *office, edit func(*sigpolicy.Policy)) *sigpolicy.Policy {
	p := sigpolicy.Policy{
		NotBefore: pkitest.Date(2020, 1, 1), NotAfter: pkitest.Date(2031, 1, 1), FieldOfApplication: "Public records",
		Common: sigpolicy.Rules{
			Signer:    &sigpolicy.SignerRules{Signed: []string{"1.2.840.113549.1.9.5", "1.2.840.113549.1.9.16.2.47"}, Certificates: sigpolicy.FullPath},
			Timestamp: &sigpolicy.TimestampCondition{Caution: &sigpolicy.Delta{Days: 1}},
		},
	}
	edit(&p)
	made := policytest.Make(o.t, p)
	o.write("policy.der", string(made.Raw))
	return made
}

func TestPolicyCommands(t *testing.T) {
	o := newOffice(t)
	held := officePolicy(o, func(p *sigpolicy.Policy) { p.NotAfter, p.Common.Timestamp = pkitest.Date(2200, 1, 1), nil })
	o.says(o.run(exitOK, "policy", "print", "policy.der"), "Public records", "signing-time")
	o.says(o.run(exitOK, "check", "policy.der"), "signature policy", fmt.Sprintf("%x", held.StoredHash))

	p := pkitest.New(t, pkitest.Date(2030, 1, 1))
	id := &cades.PolicyID{OID: held.OID, Hash: pki.SHA256, Digest: held.StoredHash, Notice: "Binding on the office"}
	signed, err := cades.Sign(t.Context(), []byte("text"), cades.SignOptions{Signer: p.Root.NewSigner("Clerk"), Time: p.Now(), Policy: id})
	o.must(err)
	o.write("letter.p7m", string(signed))
	o.says(o.run(exitIndeterminate, "check", "letter.p7m"), "policy-not-held", held.OID, "Binding on the office")
	o.says(o.run(exitIndeterminate, "check", "letter.p7m", "--policy", "policy.der"), "(held, applied)", "Public records")

	o.run(exitOK, "init")
	o.run(exitOK, "add", "letter.p7m")
	o.says(o.run(exitOK, "policy", "import", "policy.der"), "imported "+held.OID)
	o.says(o.run(exitOK, "policy", "import", "policy.der"), "already held")
	o.renew(exitOK)
	o.says(o.run(exitOK, "show", "letter.p7m"), "(held, applied)")
	if documents := o.list(); !strings.HasPrefix(documents[1].Name, "trust/policy-") || !documents[1].Sealed {
		t.Errorf("the policy is not sealed: %+v", documents)
	}
	o.says(o.run(exitOK, "policy", "print", held.OID, "--xer"), "<fieldOfApplication>Public records</fieldOfApplication>")
	if der := o.run(exitOK, "policy", "print", held.OID, "--der"); der != string(held.Raw) {
		t.Error("the policy does not come back as it went in")
	}

	officePolicy(o, func(*sigpolicy.Policy) {}) // another file under the same identifier
	o.run(exitOK, "policy", "import", "policy.der")
	o.says(o.run(exitUsage, "policy", "print", held.OID), "2 policies match")
	listed := answers[policy.Summary](o, exitOK, "policy", "list")
	o.says(o.run(exitOK, "policy", "print", listed[1].FileSHA256[:12]), "Caution period")
	o.says(o.run(exitUsage, "policy", "print", "2.999.77"), "holds no policy")
	o.write("policy.der", strings.Replace(o.read("policy.der"), "Public", "Secret", 1))
	o.says(o.run(exitUsage, "policy", "import", "policy.der"), "does not match the hash")
}

func policyOffice(t *testing.T, edit func(*sigpolicy.Policy)) *office {
	o := newOffice(t)
	officePolicy(o, edit)
	o.run(exitOK, "init", "--rehearsal")
	o.configure("[trust]\npolicies = ['../policy.der']\n[seal]\npolicy = '" + policytest.OID + "'\n")
	o.write("minutes.txt", "minutes")
	return o
}

func TestLinksNameThePolicyAndAreRenewedBeforeItEnds(t *testing.T) {
	o := policyOffice(t, func(*sigpolicy.Policy) {})
	o.run(exitOK, "--now", "2030-01-01", "add", "minutes.txt")
	h := o.status("--now", "2030-01-02")
	if d := h.Deadlines[0]; d.Cause != verdict.CausePolicy || !d.Time.Equal(pkitest.Date(2031, 1, 1)) || !h.Healthy {
		t.Errorf("%+v", h)
	}
	verifyBundle := func(now, at string) string {
		o.run(exitOK, "--now", now, "export", "minutes.txt", "--out", now+".zip")
		o.write("roots.pem", o.run(exitOK, "roots"))
		return o.run(exitOK, "check", now+".zip", "--trust", "roots.pem", "--at", at, "--offline")
	}
	o.says(verifyBundle("2030-01-01", "2030-01-01T01:00:00Z"), policytest.OID+" (came with the file, applied)")
	o.shell(0, "archive", "openssl cms -verify -inform DER -binary -noverify -in chains/2030/000001.p7m")

	if r := o.renew(exitOK, "--now", "2030-06-01"); r.Renewed != 0 {
		t.Errorf("renewed early: %+v", r)
	}
	if r := o.renew(exitOK, "--now", "2030-08-01"); r.Renewed != 1 || r.NextDeadline.Year() <= 2031 {
		t.Errorf("not renewed beyond the policy's end: %+v", r)
	}
	if codes := alertCodes(o.status("--now", "2030-08-02")); !slices.Equal(codes, []string{"link-policy-unusable"}) {
		t.Errorf("alerts: %v", codes)
	}
	o.says(verifyBundle("2031-06-01", "2031-06-01T01:00:00Z"), "2030-01-01")
}

func TestAPolicyThatLinksCannotMeetDoesNotStopSealing(t *testing.T) {
	o := policyOffice(t, func(p *sigpolicy.Policy) { p.Common.Signer.Detached = new(true) })
	o.says(o.run(exitOK, "--now", "2030-01-01", "add", "minutes.txt"), "outside the signature")
	o.verify(exitOK, "--now", "2030-01-02")
	if codes := alertCodes(o.status("--now", "2030-01-02")); !slices.Equal(codes, []string{"link-policy-unmet"}) {
		t.Errorf("alerts: %v", codes)
	}
}

// NBÚ's policy demands the signing-time attribute, which PAdES replaces by an entry of the PDF.
func TestRealSignaturesMeetTheirRealPolicy(t *testing.T) {
	corpus := testenv.Shared(t, "corpus") + "/"
	for _, name := range []string{"sk/cades/Signature-C-SK-15.p7m", "sk/pades/Signature-P-SK-4.pdf"} {
		report, _ := runCheck(t, corpus+name, "--at", "2013-10-01", "--trust", corpus+"sk/tsl/sk-tsl-19.xml",
			"--policy", corpus+"sk/policy/nbu-1.3.158.36061701.0.0.1.10.4.0.12.der")
		if s := report.Signatures[0]; s.Status != verdict.Valid || !s.Policy.Applied {
			t.Errorf("%s: %s: %v", name, s.Status, s.Reasons)
		}
	}
}
