package card

import (
	"slices"
	"strings"
	"testing"

	"example.com/archived/internal/card/cardtest"
)

func TestKeyFileErrorsNameTheLineAndNoSecret(t *testing.T) {
	const secret = "C0FFEEC0FFEEC0FFEEC0FFEEC0FFEE11"
	good := string(cardtest.NewIssuer(t).KeyFile()) // 9 lines
	last := "[[k1]]\nversion = 7\nkey = \"" + secret + "\"\n"
	for middle, want := range map[string]string{
		"[[k1]]\nversion = 2\nkey = " + secret:                                      "line 12: this is not valid TOML",
		"[[k1]]\nversion = 2\nkey = \"" + secret[:30] + "\"":                        "line 12: the key has 15 bytes",
		"[[k1]]\nversion = 2\nkey = \"" + secret + "G\"":                            "line 12: [[k1]] needs key",
		"[[k1]]\n\nversion = 1\nkey = \"" + secret + "\"":                           "line 12: [[k1]] with version 1 is given twice",
		"[[k1]]\nversion = 256\nkey = \"" + secret + "\"":                           "line 11: [[k1]] needs version",
		"[[k1]]\nkey = \"" + secret + "\"":                                          "line 10: [[k1]] needs version",
		"[[k2]]\nversion = 2\n" + secret + " = 1":                                   "line 12: unknown name",
		"# other\n[[k3]]\nversion = 2":                                              "line 11: expected [[issuer]]",
		"[[issuer]]\nnumber = 2\npublic_key = \"04AA\"":                             "line 12: a public key is 49 bytes",
		"[[issuer]]\nnumber = 2\npublic_key = '04" + strings.Repeat("11", 48) + "'": "line 12: the public key is not a point",
	} {
		file := good + middle + "\n" + last
		for _, saved := range []string{file, asWindowsSavesIt(file)} {
			_, err := ParseKeys([]byte(saved))
			if err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), secret[:6]) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
}

func TestKeyFileNotations(t *testing.T) {
	keys := mustKeys(t, []byte("# \x9eilina\r\nk2 = [{version = 3, key = '00 11 22 33 44 55 66 77 88 99 aa bb CC DD EE FF'}]\r\n"))
	if _, ok := keys.secret(2, 3); !ok {
		t.Error("K2 of version 3 is missing")
	}
}

func TestParseUID(t *testing.T) {
	for _, text := range []string{"04a1b2c3d4e5f6", "04:A1:B2:C3:D4:E5:F6\r\n", "UID: 04 A1 B2 C3 D4 E5 F6", "0x04A1B2C3D4E5F6", `uid = "04-a1-b2-c3-d4-e5-f6"`, asWindowsSavesIt("04A1B2C3D4E5F6\n")} {
		if uid, err := ParseUID([]byte(text)); err != nil || !slices.Equal(uid, uid7) {
			t.Errorf("%q: %v, %v", text, uid, err)
		}
	}
	for _, text := range []string{"", "04A1B2", "04A1B2C3D", "04A1B2C3D4", "04A1B2CX", "69305816459666450"} {
		if uid, err := ParseUID([]byte(text)); err == nil {
			t.Errorf("%q was read as %v", text, uid)
		}
	}
}

func TestUIDFileNames(t *testing.T) {
	if got := strings.Join(UIDFileNames("a.b/card.bin"), " "); got != "a.b/card.bin.uid a.b/card.bin.UID a.b/card.bin.uid.txt a.b/card.uid a.b/card.UID a.b/card.uid.txt" {
		t.Error(got)
	}
	if got := strings.Join(UIDFileNames("a.b/card"), " "); got != "a.b/card.uid a.b/card.UID a.b/card.uid.txt" {
		t.Error(got)
	}
}
