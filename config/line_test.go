package config

import (
	"strings"
	"testing"
)

func TestAMistakeIsPlacedOnItsOwnLine(t *testing.T) {
	const second = "\n[[tsa]]\nurl = 'https://b.example'\ntimeout = '1s'\nbudget = 1\n"
	for _, mistake := range []string{"[renew", "timeout =", "timeout = 'soon'", "budget = 'ten'", "timeout = '1s", "url = 'again'", "timeot = '1s'"} {
		_, err := Parse("a.toml", []byte("[[tsa]]\nurl = 'https://a.example'\n"+mistake+second))
		if err == nil || !strings.HasPrefix(err.Error(), "a.toml: line 3: ") {
			t.Errorf("%s: %v", mistake, err)
		}
	}
}
