package main

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/daemon"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
)

// registry is an archive that receives signed documents, and pays an outside authority for time-stamps.
type registry struct {
	outside
	tsa    *pkitest.TSA
	signer *pki.Signer
}

const (
	oneDay  = 24 * time.Hour
	noGrace = "[renew]\ngrace = '0s'\n"
)

func newRegistry(t *testing.T, settings string) *registry {
	o := &registry{outside: newOutside(t)}
	o.tsa, o.signer = o.p.Root.NewTSA("TSA"), o.p.Root.NewSigner("Clerk")
	o.use(settings, o.tsa)
	return o
}

func succeed[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// sign returns an attached CAdES signature of level B with one or more signers.
func (o *registry) sign(text string, signers ...*pki.Signer) string {
	var fields, certificates, infos [][]byte
	for _, signer := range signers {
		der := succeed(cades.Sign(o.t.Context(), []byte(text), cades.SignOptions{Signer: signer, Time: o.p.Now()}))
		fields = fieldsOf(der)
		certificates = append(certificates, succeed(ber.Parse(fields[3])).Body)
		infos = append(infos, succeed(ber.Parse(fields[4])).Body)
	}
	fields[3], fields[4] = ber.Encode(ber.Context(0), certificates...), ber.SetOf(ber.Set, infos...)
	return signedData(fields)
}

// stamped returns a signature of level T.
func (o *registry) stamped(text string) string {
	return string(succeed(cades.Sign(o.t.Context(), []byte(text), cades.SignOptions{Signer: o.signer, Time: o.p.Now(), Stamper: o.tsa})))
}

func (o *registry) signDetached(text string, signer *pki.Signer) string {
	return detached(o.sign(text, signer))
}

func detached(signature string) string {
	fields := fieldsOf([]byte(signature))
	fields[2] = ber.Seq(ber.EncodeOID(cms.OIDData))
	return signedData(fields)
}

func fieldsOf(der []byte) [][]byte {
	content := succeed(succeed(ber.Parse(der)).Children())[1]
	return cms.Raws(succeed(ber.NewReader(content.Body).Any().Children()))
}

func signedData(fields [][]byte) string {
	return string(ber.Seq(ber.EncodeOID(cms.OIDSignedData), ber.Encode(ber.Context(0), ber.Seq(fields...))))
}

// envelopedXML returns a document with the template of a XAdES signature.
func envelopedXML(signer *pki.Signer) string {
	return fmt.Sprintf("<order>five chairs%s</order>", xadestest.Template{Signer: signer, References: xadestest.Reference("", xadestest.Enveloped)})
}

// add writes files from names and contents in turn, and adds them together.
func (o outside) add(files ...string) {
	o.t.Helper()
	args := []string{o.now(), "add"}
	for file := range slices.Chunk(files, 2) {
		o.write(file[0], file[1])
		args = append(args, file[0])
	}
	o.run(exitOK, args...)
}

// renewAfter lets time pass, and runs a renewal that must upgrade so many documents.
func (o outside) renewAfter(wait time.Duration, upgraded int) daemon.Renewal {
	o.t.Helper()
	o.p.Advance(wait)
	r := o.renew(exitOK, o.now())
	if r.Upgraded != upgraded {
		o.t.Fatalf("want %d upgraded: %+v", upgraded, r)
	}
	return r
}

// liveUntil moves the clocks to a date, and on the way renews the chains whenever they are due.
func (o outside) liveUntil(date time.Time) {
	o.t.Helper()
	for next := o.status().NextDeadline; next.Before(date); {
		o.p.Set(next.Add(-30 * oneDay))
		next = o.renewAfter(0, 0).NextDeadline
	}
	o.p.Set(date)
}

func (o *office) show(name string, flags ...string) daemon.Details {
	o.t.Helper()
	return answers[daemon.Details](o, exitOK, append(flags, "show", name)...)[0]
}

// stands requires a document's verdict, step, state and number of versions, as in "valid archived done 2".
func (o outside) stands(name, want string) daemon.Details {
	o.t.Helper()
	flag := o.now()
	d, steps := o.show(name, flag), daemon.Steps{Step: "-", State: "-"}
	if d.Upgrade != nil {
		steps = *d.Upgrade
	}
	if got := fmt.Sprint(d.Verdict, " ", steps.Step, " ", steps.State, " ", len(d.Versions)); got != want || !d.Sealed {
		o.t.Fatalf("%s is %q, want %q:\n%s", name, got, want, o.run(exitOK, flag, "show", name))
	}
	return d
}

func newestOf(d daemon.Document) string {
	return "archive/" + append([]string{d.Path}, d.Versions...)[len(d.Versions)]
}

func (o *office) check(code int, args ...string) verdict.Report {
	o.t.Helper()
	return answers[verdict.Report](o, code, append([]string{"check"}, args...)...)[0]
}

func archiveStamps(s verdict.Signature) (n int) {
	for _, t := range s.Timestamps {
		if t.Kind != "signature" && t.Intact {
			n++
		}
	}
	return n
}
