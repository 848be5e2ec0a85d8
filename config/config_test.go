package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
)

const file = "/etc/office/archived.toml"

func parse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse(file, []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestExampleHasEveryKeyAndTheTrueDefaults(t *testing.T) {
	if c := parse(t, string(Example)); !reflect.DeepEqual(c, Default()) {
		t.Errorf("as it comes, the example means %+v", c)
	}
	text := regexp.MustCompile(`(?m)^#([^ \n])`).ReplaceAllString(string(Example), "$1")
	const keyFile = "key_file = \"office.p12\"\npassword_file = \"credential:signer-password\"\n" // or a token, not both
	c, want := parse(t, strings.Replace(text, keyFile, "", 1)), Default()
	if c.Intake != want.Intake || c.Seal != want.Seal || c.Log != want.Log || !reflect.DeepEqual(c.Renew, want.Renew) {
		t.Errorf("the example gives other defaults: %+v", c)
	}
	var visit func(reflect.Type)
	visit = func(typ reflect.Type) {
		if typ.Kind() == reflect.Slice {
			typ = typ.Elem()
		}
		for i := 0; typ.Kind() == reflect.Struct && i < typ.NumField(); i++ {
			if key := typ.Field(i).Tag.Get("toml"); key != "" && key != "-" {
				if !regexp.MustCompile(`(?m)^(\[+([a-z_]+\.)*)?` + key + `[ .\]]`).MatchString(text) {
					t.Errorf("the example lacks %s", key)
				}
				visit(typ.Field(i).Type)
			}
		}
	}
	visit(reflect.TypeFor[Config]())
}

func TestMistakeNamesItsLine(t *testing.T) {
	const tsa = "[[tsa]]\nurl = 'https://tsa.example'\n"
	for text, want := range map[string]string{
		"# note\n\ncolour = 1":                           "line 3: colour: unknown key",
		"[renew]\nlead = '1d'\nlaed = '2d'":              "line 3: renew.laed: unknown key",
		"[trust]\nanchors = [\n'a',\n]\n[nothing]":       "line 5: nothing: unknown key",
		tsa + tsa + "uri = 'x'":                          "line 5: tsa.uri: unknown key",
		"\r\n[renew]\r\nlaed = '2d'\r\n":                 "line 3",
		"\n[renew\n":                                     "line ",
		"[renew]\nlead = 180":                            "line 2",
		"[renew]\nlead = '-1d'":                          "line 2",
		"[renew]\nlead = '11y'":                          "line 2: renew.lead",
		"[renew]\nschedule = ''":                         "line 2",
		"[renew]\nschedule = 'TZ=UTC'":                   "line 2",
		"[renew]\nschedule = '0 0 30 2 *'":               "line 2",
		"[seal]\nhash = 'sha1'":                          "line 2: seal.hash",
		"[seal]\nmax_documents = 0":                      "line 2: seal.max_documents",
		"[seal]\nmax_documents = 'many'":                 "line 2",
		"[intake]\nsettle = '0s'":                        "line 2: intake.settle",
		"[log]\nlevel = 'loud'":                          "line 2",
		"[algorithms.sunset]\nsha265 = 2040-01-01":       "line 2: algorithms.sunset.sha265",
		"[algorithms.sunset]\nsha256 = 'soon'":           "line 2",
		tsa + "[[tsa]]\nurl = 'ftp://tsa.example'":       "line 4: tsa.url",
		tsa + "[[tsa]]\nbudget = 1":                      "line 3: tsa.url",
		tsa + "budget = 5":                               "line 3: tsa.budget",
		"[[tsa]]\nurl = 'https://me:secret@tsa.example'": "line 2: tsa.url",
	} {
		_, err := Parse(file, []byte(text))
		if err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), file) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

func TestValues(t *testing.T) {
	c := parse(t, "\ufeff[renew]\nlead = '1y1.5d'\n[trust]\nanchors = ['a.pem', '/b.pem', 'credential:c']\n[algorithms.sunset]\nsha256 = 2040-01-01")
	if c.Renew.Lead.Std() != (366*24+12)*time.Hour {
		t.Errorf("lead %v", c.Renew.Lead.Std())
	}
	if want := []string{"/etc/office/a.pem", "/b.pem", "credential:c"}; !reflect.DeepEqual(c.Trust.Anchors, want) {
		t.Errorf("anchors %q", c.Trust.Anchors)
	}
	if got := c.Algorithms.Sunset["sha256"]; !got.Equal(time.Date(2040, 1, 1, 0, 0, 0, 0, time.UTC)) {
		t.Errorf("sunset %v", got)
	}
}

func TestPasswordComesFromACredential(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "tsa"), []byte("two words \r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("CREDENTIALS_DIRECTORY", dir)
	if got, err := ReadPassword("credential:tsa"); got != "two words " || err != nil {
		t.Errorf("%q, %v", got, err)
	}
	t.Setenv("CREDENTIALS_DIRECTORY", "")
	if _, err := ReadPassword("credential:tsa"); err == nil {
		t.Error("a credential was read without systemd")
	}
}
