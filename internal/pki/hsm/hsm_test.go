package hsm

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// counting is a token that takes one PIN, and counts the others.
type counting struct {
	pin   string
	wrong int
}

func (c *counting) sign(k Key) error {
	_, err := k.guardPIN(func() ([]byte, error) {
		if k.PIN != c.pin {
			c.wrong++
			return nil, errPINRefused
		}
		return nil, nil
	})
	return err
}

func TestRefusedPINIsOfferedOnce(t *testing.T) {
	token := &counting{pin: "right"}
	k := Key{Token: "office", PIN: "mistyped", PINSource: "first", RefusalFile: filepath.Join(t.TempDir(), "cache", "refused")}
	tryOften := func(wantWrong int) {
		t.Helper()
		for range 5 {
			if err := token.sign(k); !errors.Is(err, errPINRefused) || strings.Contains(err.Error(), k.PIN) {
				t.Fatal(err)
			}
		}
		if token.wrong != wantWrong {
			t.Fatalf("%d wrong PINs reached the token, want %d", token.wrong, wantWrong)
		}
	}
	tryOften(1)
	if err := os.Remove(k.RefusalFile); err != nil {
		t.Fatal(err)
	}
	tryOften(2)
	k.PINSource = "second"
	tryOften(3)

	k.PIN, k.PINSource = "", "third"
	if err := token.sign(k); err == nil || token.wrong != 3 {
		t.Errorf("an empty PIN: %v, %d wrong", err, token.wrong)
	}
	k.PIN = token.pin
	if err := token.sign(k); err != nil {
		t.Error(err)
	}
	if _, err := os.Stat(k.RefusalFile); err == nil {
		t.Error("the refusal is still on record")
	}

	// Where no folder can be made, the process remembers.
	dangling := filepath.Join(t.TempDir(), "cache")
	if err := os.Symlink("nowhere/at/all", dangling); err != nil {
		t.Fatal(err)
	}
	k.PIN, k.RefusalFile = "mistyped", filepath.Join(dangling, "refused")
	tryOften(4)
}

func TestTokenThatHangsOrPanicsFailsOnlyTheSignature(t *testing.T) {
	release := make(chan struct{})
	hang := func() ([]byte, error) { <-release; return nil, nil }
	for range 2 { // the second waits for the first
		if _, err := inTurn(10*time.Millisecond, hang); err == nil || !strings.Contains(err.Error(), "did not answer") {
			t.Fatal(err)
		}
	}
	close(release)
	if _, err := inTurn(time.Minute, func() ([]byte, error) { panic("no sessions") }); err == nil || !strings.Contains(err.Error(), "no sessions") {
		t.Fatal(err)
	}
	if got, err := inTurn(time.Minute, func() ([]byte, error) { return []byte("signed"), nil }); string(got) != "signed" {
		t.Fatal(err)
	}
}
