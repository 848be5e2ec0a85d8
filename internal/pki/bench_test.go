package pki_test

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/testenv"
)

func TestCRLEntriesAreNotMaterialised(t *testing.T) {
	p := pkitest.New(t, start)
	c := p.Root.NewSigner("Signer").Certificate()
	p.Root.Padding = 5000
	raw := p.Root.CRL(start).Raw
	allocations := testing.AllocsPerRun(3, func() {
		expect(t, "long list", validate(p, c, start, must(pki.ParseCRL(raw))(t)), "")
	})
	if allocations > 1000 {
		t.Errorf("%v allocations for 5000 entries", allocations)
	}
}

// BenchmarkHugeCRL reads a CRL of 500,000 entries and checks its signature, each time in a new
// process, and reports that process's peak memory. Ours also looks a certificate up.
func BenchmarkHugeCRL(b *testing.B) {
	if dir := os.Getenv("CRL_BENCHMARK_DIR"); dir != "" { // the measured process
		var data pki.Data
		for _, name := range []string{"/signer.pem", "/root.pem", "/list.crl"} {
			check(b, data.Add(readFile(b, dir+name)))
		}
		check(b, data.Answers(data.Certificates[0], data.Certificates[1], start))
		return
	}
	openssl, meter, dir := testenv.Program(b, "openssl"), testenv.Program(b, "time"), b.TempDir()
	root := pkitest.New(b, start).Root
	root.Padding = 500_000
	for name, data := range map[string][]byte{
		"/list.crl": root.CRL(start).Raw, "/root.pem": pki.EncodePEM(root.Certificate()), "/signer.pem": pki.EncodePEM(root.NewSigner("Signer").Certificate()),
	} {
		check(b, os.WriteFile(dir+name, data, 0o600))
	}
	for name, command := range map[string][]string{
		"archived": {must(os.Executable())(b), "-test.run=^$", "-test.bench=HugeCRL", "-test.benchtime=1x"},
		"openssl":  {openssl, "crl", "-inform", "DER", "-in", dir + "/list.crl", "-CAfile", dir + "/root.pem", "-noout"},
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				// Linux counts a parent's memory in its child's peak, so a small program stands between.
				cmd := exec.Command(meter, append([]string{"-f", "%M", "-o", dir + "/peak"}, command...)...)
				cmd.Env = append(os.Environ(), "CRL_BENCHMARK_DIR="+dir)
				check(b, cmd.Run())
			}
			b.ReportMetric(must(strconv.ParseFloat(strings.TrimSpace(string(readFile(b, dir+"/peak"))), 64))(b)*1024/1e6, "peak-MB")
		})
	}
}

// BenchmarkValidate parses and validates a path of three with its status, as each file of a batch
// from one CA does.
func BenchmarkValidate(b *testing.B) {
	p := pkitest.New(b, start, pkitest.RSA(2048))
	ca := p.Root.NewCA("CA", pkitest.RSA(2048))
	ca.NewResponder("Responder", pkitest.NoCheck)
	c, trust := ca.NewSigner("Signer").Certificate(), p.Trust()
	objects := [][]byte{c.Raw, ca.Certificate().Raw, p.Root.CRL(start).Raw, ca.OCSP(c, start).Raw}
	b.ReportAllocs()
	for b.Loop() {
		var data pki.Data
		for _, raw := range objects {
			check(b, data.Add(raw))
		}
		if _, result := pki.NewValidator(trust, data).Validate(data.Certificates[0], start); len(result.Reasons) > 0 {
			b.Fatal(result)
		}
	}
}
