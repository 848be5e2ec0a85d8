// Package queuetest runs a real NATS server on loopback for tests, with TLS and the configuration
// that docs/workers.md gives. Start with [Start].
package queuetest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"example.com/archived/config"
)

// The users of the documented configuration.
const (
	Coordinator = "coordinator"
	Worker      = "worker"
)

// Server is a NATS server that ends with the test.
type Server struct {
	*server.Server
	t    testing.TB
	dir  string
	port int
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Start starts a server. Each of edits may change its configuration, in which /etc/nats stands for
// the folder of [Server.File].
func Start(t testing.TB, edits ...func(string) string) *Server {
	t.Helper()
	s := &Server{t: t, dir: t.TempDir(), port: server.RANDOM_PORT}
	_, here, _, _ := runtime.Caller(0)
	_, text, _ := strings.Cut(string(must(os.ReadFile(filepath.Join(here, "../../../../docs/workers.md")))), "```nats\n")
	text, _, _ = strings.Cut(text, "```")
	for _, edit := range edits {
		text = edit(text)
	}
	s.Write("nats.conf", strings.NewReplacer("/etc/nats", s.dir, "/var/lib/nats", s.File("store")).Replace(text))
	passwords := ""
	for _, user := range []string{Coordinator, Worker} {
		password := rand.Text()
		s.Write(user, password+"\n")
		passwords += fmt.Sprintf("%s_PASSWORD: %q\n", strings.ToUpper(user), password)
	}
	s.Write("passwords.conf", passwords)
	s.Certify("server")
	s.Certify("client")
	s.Resume()
	t.Cleanup(s.Stop)
	return s
}

// File returns the path of one of the server's files.
func (s *Server) File(name string) string { return filepath.Join(s.dir, name) }

// Write writes such a file, and returns its path.
func (s *Server) Write(name, content string) string {
	must(0, os.WriteFile(s.File(name), []byte(content), 0o600))
	return s.File(name)
}

// Certify writes a self-signed certificate for 127.0.0.1 to NAME.pem, and its key to NAME.key.
func (s *Server) Certify(name string) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	s.Write(name+".pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
	s.Write(name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))})))
}

// Stop stops the server, and removes all that it has stored.
func (s *Server) Stop() {
	s.Shutdown()
	s.WaitForShutdown()
	must(0, os.RemoveAll(s.File("store")))
}

// Resume starts a stopped server again, at the same address.
func (s *Server) Resume() {
	s.t.Helper()
	options := must(server.ProcessConfigFile(s.File("nats.conf")))
	options.Host, options.Port, options.NoSigs, options.NoLog = "127.0.0.1", s.port, true, true
	options.TLSTimeout, options.AuthTimeout = 60, 60 // for a busy machine
	s.Server = must(server.NewServer(options))
	s.Start()
	if !s.ReadyForConnections(time.Minute) {
		s.t.Fatal("the NATS server did not start")
	}
	s.port = s.Addr().(*net.TCPAddr).Port
}

// Settings returns the settings of one of the users.
func (s *Server) Settings(user string) config.Workers {
	return must(config.Parse("/archived.toml", []byte(s.TOML(user)))).Workers
}

// TOML returns those settings as a section, to which more keys can be added.
func (s *Server) TOML(user string) string {
	return fmt.Sprintf("[workers]\nurl = 'tls://127.0.0.1:%d'\nca_file = %q\nusername = %q\npassword_file = %q\n", s.port, s.File("server.pem"), user, s.File(user))
}
