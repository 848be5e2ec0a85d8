package main

import (
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/testenv"
)

func runCheck(t *testing.T, args ...string) (report check.Report, code int) {
	t.Helper()
	var stdout strings.Builder
	code = run(t.Context(), append([]string{"check", "--json"}, args...), &stdout, io.Discard)
	if err := json.Unmarshal([]byte(stdout.String()), &report); err != nil {
		t.Fatalf("check %v: exit code %d, %v", args, code, err)
	}
	return report, code
}

// TestCheckPKITS judges NIST's path-validation suite, which comes as signed mail.
func TestCheckPKITS(t *testing.T) {
	corpus := testenv.Shared(t, "corpus")
	rows := 0
	for _, row := range testenv.CorpusTable(t, "verdicts.tsv") {
		if row["kind"] != "pkits" {
			continue
		}
		rows++
		file, anchor, at, want := row["path"], row["anchors"], row["at"], row["expected"]
		report, code := runCheck(t, filepath.Join(corpus, file), "--trust", filepath.Join(corpus, anchor), "--at", at)
		if report.Kind != "smime" || (code == exitOK) != (want == "valid") || code == exitUsage {
			t.Errorf("%s: %s with exit code %d and %v, want %s", file, report.Kind, code, report.Reasons, want)
		}
	}
	if rows == 0 {
		t.Error("the corpus lists no PKITS message")
	}
}

func TestCheckUsesTheNetworkOnlyWhenAsked(t *testing.T) {
	p := pkitest.New(t, time.Now().Add(-time.Minute))
	p.Serve()
	signature, err := cades.Sign(t.Context(), []byte("text"), cades.SignOptions{Signer: p.Root.NewSigner("Clerk"), Time: p.Now()})
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	for name, data := range map[string][]byte{"a.p7m": signature, "root.cer": p.Root.Certificate().Raw} {
		if err := os.WriteFile(name, data, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct {
		flags          string
		code, requests int
	}{
		{"--trust root.cer", exitIndeterminate, 0},
		{"--trust root.cer --online --offline", exitIndeterminate, 0},
		{"--online", exitIndeterminate, 0}, // the addresses in an untrusted certificate are not followed
		{"--trust root.cer --online", exitOK, 1},
	} {
		report, code := runCheck(t, append(strings.Fields(c.flags), "a.p7m")...)
		if requests := p.Requests(pkitest.ServiceCRL); code != c.code || requests != c.requests {
			t.Errorf("%s: exit code %d after %d requests, with %v", c.flags, code, requests, report.Reasons)
		}
	}
}

// BenchmarkColdCheck times whole processes. The peers check one signature value each, and neither
// time-stamps nor paths.
func BenchmarkColdCheck(b *testing.B) {
	archived := filepath.Join(b.TempDir(), "archived")
	if out, err := exec.Command(testenv.Program(b, "go"), "build", "-o", archived, ".").CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	cms := testenv.Shared(b, "corpus", "eu", "cades", "CAdESDoubleLTA.p7m")
	xml := testenv.Shared(b, "corpus", "eu", "xades", "xades-lta-valid.xml")
	for _, c := range []struct {
		name, want string
		command    []string
	}{
		{"cades/archived", `"intact":true`, []string{archived, "check", "--json", cms}},
		{"cades/openssl", "Verification successful", []string{"openssl", "cms", "-verify", "-noverify", "-inform", "DER", "-in", cms}},
		{"xades/archived", `"intact":true`, []string{archived, "check", "--json", xml}},
		{"xades/xmlsec1", "OK", []string{"xmlsec1", "--verify", "--insecure", "--enabled-reference-uris", "empty,same-doc", "--id-attr:Id", "SignedProperties", "--id-attr:Id", "Object", xml}},
	} {
		b.Run(c.name, func(b *testing.B) {
			program := testenv.Program(b, c.command[0])
			for b.Loop() {
				if out, err := exec.Command(program, c.command[1:]...).CombinedOutput(); !strings.Contains(string(out), c.want) {
					b.Fatalf("%v: %s", err, out)
				}
			}
		})
	}
}
