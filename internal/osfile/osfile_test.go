package osfile

import (
	"os"
	"path/filepath"
	"testing"
)

func TestWriteDurablyTakesNothingFromALeftover(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(path+".new", []byte("a longer text, for all to read"), 0o644); err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{"first", "second"} {
		if err := WriteDurably(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		got, _ := os.ReadFile(path)
		info, _ := os.Stat(path)
		if all, _ := os.ReadDir(filepath.Dir(path)); string(got) != text || info.Mode() != 0o600 || len(all) != 1 {
			t.Errorf("%q with mode %v, among %v", got, info.Mode(), all)
		}
	}
}
