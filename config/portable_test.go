package config

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"testing"
)

func TestPortableSettingsJudgeAlikeAndTouchNothingElse(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "root.pem"), []byte("a root"), 0o600); err != nil {
		t.Fatal(err)
	}
	const text = `
[[Replica]]
path = "/mnt/second"
[[watch]]
path = "/mnt/scans"
[[tsa]]
url = "https://tsa.example"
tls_roots = ["root.pem"]
[trust]
anchors = ["root.pem"]
[algorithms.sunset]
sha256 = 2040-01-01
[[retention.rule]]
pattern = "payroll"
period = "50y"
`
	settings, files, err := Portable(dir+"/archived.toml", []byte(text))
	if err != nil || len(files) != 1 {
		t.Fatal(files, err)
	}
	got, want := parse(t, string(settings)), parse(t, text)
	want.Replicas, want.Watch = nil, nil
	for name, content := range files {
		moved := []string{filepath.Join(filepath.Dir(file), name)}
		if want.Trust.Anchors, want.TSA[0].TLSRoots = moved, moved; string(content) != "a root" {
			t.Errorf("%s holds %q", name, content)
		}
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("these settings mean something else:\n%s", settings)
	}
	if _, _, err := Portable(dir+"/archived.toml", []byte("[trust]\nanchors = ['lost.pem']")); err == nil {
		t.Error("settings were made without their anchor")
	}
}

func TestPortableSettingsDropTablesThatExist(t *testing.T) {
	for _, table := range placeTables {
		if !bytes.Contains(Example, []byte("["+table+"]")) {
			t.Errorf("no table is called %s", table)
		}
	}
}

func TestPortableFilesHoldNoPrivateKey(t *testing.T) {
	const certificate = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"
	const both = "-----BEGIN EC PRIVATE KEY-----\nc2VjcmV0\n-----END EC PRIVATE KEY-----" + certificate + "-----BEGIN PRIVATE KEY-----\nc2Vj"
	dir, wide := t.TempDir(), []byte{0xFF, 0xFE}
	for _, c := range []byte(both) {
		wide = append(wide, c, 0)
	}
	for _, content := range [][]byte{[]byte(both), wide} {
		if err := os.WriteFile(filepath.Join(dir, "both.pem"), content, 0o600); err != nil {
			t.Fatal(err)
		}
		_, files, err := Portable(dir+"/archived.toml", []byte("[trust]\nanchors = ['both.pem']"))
		if err != nil || len(files) != 1 {
			t.Fatal(files, err)
		}
		for _, copied := range files {
			if string(copied) != certificate {
				t.Errorf("copied %q", copied)
			}
		}
	}
}
