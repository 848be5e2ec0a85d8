package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/keyfile"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

const opensslSettings = `[ca]
default_ca = own
[own]
database = index.txt
new_certs_dir = .
rand_serial = yes
certificate = root.pem
private_key = root.key
default_md = sha256
default_crl_days = 1
policy = names
[names]
commonName = supplied
[signer]
keyUsage = critical, digitalSignature, nonRepudiation
authorityInfoAccess = OCSP;URI:%[1]s/ocsp
[responder]
extendedKeyUsage = OCSPSigning
noCheck = ignored
[stamping]
extendedKeyUsage = critical, timeStamping
crlDistributionPoints = URI:%[1]s/crl
[tsa]
default_tsa = authority
[authority]
serial = serial.txt
signer_digest = sha256
default_policy = 2.999.1
digests = sha256, sha384, sha512
ess_cert_id_alg = sha256
`

const opensslSetUp = `touch index.txt
key='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
openssl req -x509 $key -keyout root.key -out root.pem -subj /CN=Root -days 7000 -addext keyUsage=keyCertSign,cRLSign
issue() {
	openssl req $key -keyout $1.key -out $1.csr -subj /CN=$1
	openssl ca -config ca.cnf -batch -notext -in $1.csr -out $1.pem -extensions $2 -days $3
}
issue clerk signer 300; issue responder responder 300; issue first stamping 400; issue second stamping 4000
sign() { openssl cms -sign -cades -binary -in order.txt -signer clerk.pem -inkey clerk.key -outform DER "$@"; }
sign -nodetach -out attached.p7m; sign -out detached.p7s; sign -nodetach -stream -out streamed.p7m
`

// opensslOffice is an archive on the real clock whose CA, responder and two authorities are OpenSSL.
type opensslOffice struct {
	*office
	server *httptest.Server
	xmlsec *xadestest.XMLSec
	signer *pki.Signer
}

var opensslFiles = []string{"attached.p7m", "detached.p7s", "streamed.p7m", "order.xml"}

func newOpenSSLOffice(t *testing.T) *opensslOffice {
	testenv.Program(t, "openssl")
	o := &opensslOffice{office: newOffice(t), xmlsec: xadestest.NewXMLSec(t, nil)}
	stamp := "openssl ts -reply -config ca.cnf -queryfile request -out answer -signer %s.pem -inkey %[1]s.key"
	scripts := map[string]string{
		"/crl":    "openssl ca -config ca.cnf -gencrl -out answer",
		"/ocsp":   "openssl ocsp -index index.txt -CA root.pem -rsigner responder.pem -rkey responder.key -ndays 1 -reqin request -respout answer",
		"/first":  fmt.Sprintf(stamp, "first"),
		"/second": fmt.Sprintf(stamp, "second"),
	}
	var one sync.Mutex
	o.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		one.Lock()
		defer one.Unlock()
		cmd := o.command("sh", "-ec", "cat >request; "+scripts[r.URL.Path]+" >&2; cat answer")
		request, _ := io.ReadAll(r.Body)
		cmd.Stdin, cmd.Stdout = strings.NewReader(string(request)), w
		if err := cmd.Run(); err != nil && r.Context().Err() == nil {
			t.Errorf("%s: %v", r.URL.Path, err)
		}
	}))
	t.Cleanup(o.server.Close)
	o.write("ca.cnf", fmt.Sprintf(opensslSettings, o.server.URL))
	o.write("order.txt", "five chairs")
	o.shell(0, ".", opensslSetUp)
	o.signer = succeed(keyfile.Load(keyfile.Options{Key: o.path("clerk.key"), Certificates: []string{o.path("clerk.pem")}, Hash: pki.SHA256}))
	o.write("order.xml", o.xmlsec.Sign(envelopedXML(o.signer), o.signer))
	o.run(exitOK, "init")
	return o
}

func (o *opensslOffice) use(tsa, renew string) {
	o.configure(fmt.Sprintf("%s[seal]\ninterval = '100ms'\n[trust]\nanchors = ['../root.pem']\n[[tsa]]\nurl = '%s/%s'\n[renew]\n%s\n", quickIntake, o.server.URL, tsa, renew))
}

// accepts requires a file to be valid offline with two archive time-stamps, and good for its maker too.
func (o *opensslOffice) accepts(file string) {
	o.t.Helper()
	args := []string{"--offline", "--trust", "root.pem", file}
	if strings.HasSuffix(file, ".p7s") {
		args = append(args, "--content", "order.txt")
	}
	s := o.check(exitOK, args...).Signatures[0]
	if s.Level != "A" || archiveStamps(s) != 2 {
		o.t.Errorf("%s: %+v", file, s)
	}
	script := "openssl cms -verify -cades -binary -inform DER -CAfile root.pem -purpose any -in " + file
	switch {
	case strings.HasSuffix(file, ".xml"):
		o.must(o.xmlsec.Verify(o.read(file), o.signer.Certificate()))
	case strings.HasSuffix(file, ".p7s"):
		script += " -content order.txt"
		fallthrough
	default:
		o.says(o.shell(0, ".", script), "five chairs", "successful")
	}
}

func TestUpgradeAgainstOpenSSLServices(t *testing.T) {
	o := newOpenSSLOffice(t)
	o.use("first", "grace = '0s'")
	for range 2 {
		for _, file := range opensslFiles {
			o.run(exitOK, "upgrade", file, "--out", file)
		}
	}
	o.server.Close()
	for _, file := range opensslFiles {
		o.accepts(file)
	}
}

func TestServiceUpgradesAgainstOpenSSLServices(t *testing.T) {
	o := newOpenSSLOffice(t)
	for _, file := range append([]string{"order.txt"}, opensslFiles...) {
		o.write("archive/inbox/"+file, o.read(file))
	}
	signed := func() []daemon.Document {
		return answers[daemon.Document](o.office, exitOK, "list", "--verdict", "valid")
	}
	// With the longer lead, the first authority's certificate is about to end.
	for i, settings := range [][2]string{{"first", "grace = '2s'"}, {"second", "lead = '500d'"}} {
		o.use(settings[0], settings[1])
		s := o.serve()
		o.await("the next archive time-stamp", func() bool {
			all := signed()
			return len(all) == len(opensslFiles) && o.status().Unsealed == 0 && !slices.ContainsFunc(all, func(d daemon.Document) bool {
				return archiveStamps(o.show(d.ID).Report.Signatures[0]) <= i
			})
		})
		s.stop()
	}
	o.server.Close()
	for _, d := range signed() {
		o.accepts(newestOf(d))
	}
}

func TestCorpusTakesOneMoreArchiveTimestamp(t *testing.T) {
	corpus := testenv.Shared(t, "corpus")
	o := newOffice(t)
	o.run(exitOK, "init")
	upgraded := 0
	for _, row := range testenv.CorpusTable(t, "index.tsv") {
		if row["kind"] != "cades" && row["kind"] != "xades" || row["intact"] != "yes" {
			continue
		}
		file, flags := corpus+"/"+row["path"], []string{"--offline"}
		if !strings.Contains(string(succeed(os.ReadFile(file))), "QualifyingProperties") && row["kind"] == "xades" {
			continue // a plain XML signature
		}
		for content := range strings.SplitSeq(row["content"], ",") {
			if content != "-" {
				flags = append(flags, "--content", corpus+"/"+content)
			}
		}
		t.Run(row["path"], func(t *testing.T) {
			o := &office{t: t, dir: o.dir, env: o.env}
			o.run(exitOK, append(flags, "upgrade", file, "--allow-incomplete", "--out", "out")...)
			reports := answers[verdict.Report](o, exitIndeterminate, append(flags, "check", file, "out")...)
			before, after := reports[0], reports[1]
			for i, s := range after.Signatures {
				if !after.Intact || s.Level != "A" || len(s.Timestamps) <= len(before.Signatures[i].Timestamps) {
					t.Errorf("signer %d: %+v", i+1, s)
				}
			}
			upgraded++
		})
	}
	if t.Log(upgraded, "files"); upgraded == 0 {
		t.Error("no file was upgraded")
	}
}
