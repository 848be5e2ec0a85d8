package config

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/BurntSushi/toml"

	"example.com/archived/internal/textfile"
)

// libraryPlace is how the TOML library starts the message for a value of the wrong type.
var libraryPlace = regexp.MustCompile(`^toml: (?:line \d+ )?\(last key "([^"]*)"\)`)

func messageOf(err error) string {
	if syntax, ok := errors.AsType[toml.ParseError](err); ok {
		return syntax.Message
	}
	return libraryPlace.ReplaceAllString(err.Error(), "$1")
}

// withLine names the line of a decoding error. The library would name the next one for what is left
// open at the end of a line, and the last of several tables for a mistake in any of them.
func withLine(text string, err error) error {
	message := messageOf(err)
	line := textfile.FirstLine(text, func(soFar string) bool {
		_, err := toml.Decode(soFar, Default())
		return err != nil && messageOf(err) == message
	})
	return fmt.Errorf("line %d: %s", line, message)
}
