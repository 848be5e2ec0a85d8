package queue

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"example.com/archived/config"
	"example.com/archived/internal/queue/queuetest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// without takes a section, and all that follows it up to a line with only "}", out of the configuration.
func without(section, instead string) func(string) string {
	return func(text string) string {
		return regexp.MustCompile(`(?ms)^`+section+`.*?^}`).ReplaceAllLiteralString(text, instead)
	}
}

func wantClientCertificate(text string) string {
	return strings.Replace(text, "tls {", "tls {\nverify: true\nca_file: \"/etc/nats/client.pem\"", 1)
}

func TestRefusals(t *testing.T) {
	for name, c := range map[string]struct {
		edit   func(string) string
		change func(*rig)
		want   string
	}{
		"wrong password": {nil, func(r *rig) { r.Write(queuetest.Coordinator, "hunter2") }, "Authorization Violation"},
		"worker's user":  {nil, func(r *rig) { r.options.Workers = r.Settings(queuetest.Worker) }, "Permissions Violation"},
		"unknown CA":     {nil, func(r *rig) { r.options.CAFile = r.File("client.pem") }, "unknown authority"},
		"no PEM":         {nil, func(r *rig) { r.options.CAFile = r.File("nats.conf") }, "holds no PEM certificate"},
		"no file":        {nil, func(r *rig) { r.options.PasswordFile = r.File("absent") }, "workers.password_file"},
		"no address":     {nil, func(r *rig) { r.options.URL = "" }, "workers.url is not set"},
		"no TLS":         {without("tls", ""), func(*rig) {}, "secure connection not available"},
	} {
		t.Run(name, func(t *testing.T) {
			var edits []func(string) string
			if c.edit != nil {
				edits = append(edits, c.edit)
			}
			r := newRig(t, patient, edits...)
			c.change(r)
			password := strings.TrimSpace(string(must(os.ReadFile(r.File(queuetest.Coordinator)))))
			if why := r.do(1).Failure; !strings.Contains(why, c.want) || strings.Contains(why, password) {
				t.Errorf("%q, want %q", why, c.want)
			}
		})
	}
}

func TestOtherCredentials(t *testing.T) {
	user, account, operator := must(nkeys.CreateUser()), must(nkeys.CreateAccount()), must(nkeys.CreateOperator())
	public := func(key nkeys.KeyPair) string { return must(key.PublicKey()) }
	system, claims := must(nkeys.CreateAccount()), jwt.NewAccountClaims(public(account))
	claims.Limits.MemoryStorage, claims.Limits.Streams, claims.Limits.Consumer = -1, -1, -1
	byOperator := fmt.Sprintf("operator: %q\nsystem_account: %s\nresolver: MEMORY\nresolver_preload: {%[2]s: %q, %s: %q}",
		must(jwt.NewOperatorClaims(public(operator)).Encode(operator)),
		public(system), must(jwt.NewAccountClaims(public(system)).Encode(operator)), public(account), must(claims.Encode(operator)))
	creds := must(jwt.FormatUserConfig(must(jwt.NewUserClaims(public(user)).Encode(account)), must(user.Seed())))

	for name, c := range map[string]struct {
		edit func(string) string
		give func(*rig, *config.Workers)
	}{
		"nkey": {
			without("include", "authorization {users: [{nkey: "+public(user)+"}]}"),
			func(r *rig, w *config.Workers) { w.NKeyFile = r.Write("user.nk", string(must(user.Seed()))) },
		},
		"creds": {without("include", byOperator), func(r *rig, w *config.Workers) { w.CredsFile = r.Write("user.creds", string(creds)) }},
		"client certificate": {
			func(text string) string { return wantClientCertificate(without("include", "")(text)) },
			func(r *rig, w *config.Workers) {
				w.ClientCertFile, w.ClientKeyFile = r.File("client.pem"), r.File("client.key")
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, patient, c.edit)
			r.options.Username, r.options.PasswordFile = "", ""
			if l, err := r.options.dial(t.Context(), "worker"); err == nil {
				l.Close()
				t.Fatal("the server takes a client without them")
			}
			c.give(r, &r.options.Workers)
			r.workAs(r.options, "a", 1, upper)
			r.finish(2)
		})
	}
}
