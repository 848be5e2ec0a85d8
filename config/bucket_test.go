package config

import (
	"strings"
	"testing"
)

func TestBucketSettings(t *testing.T) {
	const keys = "access_key_env = 'A'\nsecret_key_file = 'secret'\n"
	bucket := func(table, url string) string { return table + "\nurl = '" + url + "'\n" + keys }
	storage := bucket("[storage]", "https://s3.example/bucket/a")
	for text, want := range map[string]string{
		storage + bucket("[[replica]]", "https://s3.example/bucket/ab"):       "",
		bucket("[storage]", "http://127.0.0.1:9000/bucket"):                   "",
		bucket("[storage]", "http://s3.example/bucket") + "allow_http = true": "",
		bucket("[storage]", "http://s3.example/bucket"):                       "line 2: storage.url: would send documents unencrypted",
		bucket("[storage]", "https://s3.example"):                             "must end in /BUCKET",
		bucket("[storage]", "https://s3.example/bucket/../other"):             "must end in /BUCKET",
		bucket("[storage]", "s3://bucket"):                                    "must be an address",
		bucket("[storage]", "https://key:hunter2@s3.example/bucket"):          "must not hold a key",
		"[storage]\n" + keys:                                              "storage.url: must be an address",
		"[storage]\nurl = 'https://s3.example/bucket'":                    "needs either access_key_file or access_key_env",
		storage + "lock = 'compliance'":                                   "line 5: storage.lock: needs a lock_period",
		storage + "lock = 'strict'\nlock_period = '1y'":                   "line 5: storage.lock: must be",
		storage + "lock_period = '1y'":                                    "needs a lock",
		storage + bucket("[[replica]]", "https://s3.example/bucket"):      "line 6: replica.url: overlaps",
		bucket("[[replica]]", "https://s3.example/bucket") + "path = 'x'": "does not go with",
	} {
		_, err := Parse(file, []byte(text))
		if (err == nil) != (want == "") || err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	c := parse(t, storage+"keys = true\n"+bucket("[[replica]]", "https://s3.example/other")+"keys = true")
	if !c.Storage.PrivateKeys || !c.Replicas[0].CopiesKeys() || c.Replicas[0].SecretKeyFile != "/etc/office/secret" {
		t.Errorf("%+v %+v", c.Storage, c.Replicas)
	}
}
