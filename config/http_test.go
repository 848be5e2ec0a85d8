package config

import (
	"strings"
	"testing"
)

func TestListeningBeyondLoopbackNeedsTLSOrAProxy(t *testing.T) {
	const beyond = "line 2: http.listen: reaches beyond loopback"
	for settings, want := range map[string]string{
		"listen = '127.0.0.1:8460'":               "",
		"listen = '[::1]:8460'":                   "",
		"listen = 'localhost:8460'":               "",
		"listen = ':8460'\nproxy = true":          "",
		"listen = ':8460'\ncert_file = 'tls.pem'": "",
		"listen = ':8460'":                        beyond,
		"listen = '0.0.0.0:8460'":                 beyond,
		"listen = '[::]:8460'":                    beyond,
		"listen = '192.0.2.1:8460'":               beyond,
		"listen = 'localhost.example:8460'":       beyond,
		"listen = '8460'":                         "line 2: http.listen: must be an address",
		"listen = '127.0.0.1:99999'":              "line 2: http.listen: must be an address",
		"listen = ':8460'\nkey_file = 'tls.key'":  "line 3: http.key_file",
		"max_upload_mib = 0":                      "line 2: http.max_upload_mib",
	} {
		_, err := Parse(file, []byte("[http]\n"+settings))
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", settings, err, want)
		}
	}
}
