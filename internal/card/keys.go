package card

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/textfile"
)

// maxKeyFileSize is far above what 256 issuers and 256 versions of K1 and K2 need.
const maxKeyFileSize = 1 << 20

// Keys holds the issuers' public keys, and the secrets K1 and K2 by version. Nil holds none.
type Keys struct {
	issuers map[int]issuerKey
	secrets map[secretID]cipher.Block
}

type secretID struct{ block, version int }

func newKeys() *Keys { return &Keys{map[int]issuerKey{}, map[secretID]cipher.Block{}} }

// Format keeps the secrets out of whatever prints k, with any verb.
func (k *Keys) Format(f fmt.State, _ rune) { fmt.Fprint(f, "card keys") }

func (k *Keys) issuer(number int) (key issuerKey, ok bool) {
	if k != nil {
		key, ok = k.issuers[number]
	}
	return key, ok
}

func (k *Keys) secret(block, version int) (key cipher.Block, ok bool) {
	if k != nil {
		key, ok = k.secrets[secretID{block, version}]
	}
	return key, ok
}

// LoadKeys reads a card key file.
func LoadKeys(path string) (*Keys, error) {
	data, err := osfile.ReadAtMost(path, maxKeyFileSize+1)
	if err != nil {
		return nil, fmt.Errorf("reading the card keys: %w", err)
	}
	keys, err := ParseKeys(data)
	if err != nil {
		return nil, fmt.Errorf("card key file %s: %w", path, err)
	}
	return keys, nil
}

// ParseKeys reads the content of a card key file. An error names the line and quotes no value,
// since the value may be a secret.
func ParseKeys(data []byte) (*Keys, error) {
	if len(data) > maxKeyFileSize {
		return nil, fmt.Errorf("it is larger than %d bytes", maxKeyFileSize)
	}
	text := string(textfile.DecodeLossy(data))
	var file map[string]any
	if _, err := toml.Decode(text, &file); err != nil {
		syntax, _ := errors.AsType[toml.ParseError](err)
		// For what is left open at the end of a line, the library names the next.
		line := textfile.FirstLine(text, func(soFar string) bool {
			_, err := toml.Decode(soFar, new(map[string]any))
			same, ok := errors.AsType[toml.ParseError](err)
			return ok && same.Message == syntax.Message
		})
		return nil, fmt.Errorf("line %d: this is not valid TOML; set each name once, and put hex in straight double quotes", line)
	}
	keys := newKeys()
	for _, table := range slices.Sorted(maps.Keys(file)) {
		entries, ok := tableEntries(file[table])
		if !ok || keyTables[table] == nil {
			return nil, entry{text, table, 0}.errorf("", "expected [[issuer]], [[k1]] or [[k2]]")
		}
		for i, values := range entries {
			if err := keys.add(entry{text, table, i}, values); err != nil {
				return nil, err
			}
		}
	}
	return keys, nil
}

// keyTables gives, for each table of the file, the names of its number and of its key.
var keyTables = map[string][]string{
	"issuer": {"number", "public_key"},
	"k1":     {"version", "key"},
	"k2":     {"version", "key"},
}

// tableEntries accepts an array of tables in either of TOML's notations.
func tableEntries(value any) ([]map[string]any, bool) {
	inline, ok := value.([]any)
	if !ok {
		entries, ok := value.([]map[string]any)
		return entries, ok
	}
	entries := make([]map[string]any, len(inline))
	for i := range inline {
		if entries[i], ok = inline[i].(map[string]any); !ok {
			return nil, false
		}
	}
	return entries, true
}

func (k *Keys) add(e entry, values map[string]any) error {
	numberName, keyName := keyTables[e.table][0], keyTables[e.table][1]
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if name != numberName && name != keyName {
			return e.errorf(name, "unknown name; [[%s]] takes %s and %s", e.table, numberName, keyName)
		}
	}
	number, ok := values[numberName].(int64)
	if !ok || number < 0 || number > 255 {
		return e.errorf(numberName, "[[%s]] needs %s, a number from 0 to 255", e.table, numberName)
	}
	var key Hex
	if text, ok := values[keyName].(string); !ok || key.UnmarshalText([]byte(text)) != nil {
		return e.errorf(keyName, "[[%s]] needs %s, whole bytes of hex in quotes", e.table, keyName)
	}
	var twice bool
	var err error
	if n := int(number); e.table == "issuer" {
		_, twice = k.issuers[n]
		k.issuers[n], err = parseIssuerKey(key)
	} else {
		id := secretID{block: int(e.table[1] - '0'), version: n}
		_, twice = k.secrets[id]
		k.secrets[id], err = parseSecret(key)
	}
	switch {
	case twice:
		return e.errorf(numberName, "[[%s]] with %s %d is given twice", e.table, numberName, number)
	case err != nil:
		return e.errorf(keyName, "%v", err)
	}
	return nil
}

func parseSecret(key []byte) (cipher.Block, error) {
	if len(key) != 16 {
		return nil, fmt.Errorf("the key has %d bytes instead of 16", len(key))
	}
	return aes.NewCipher(key)
}

// entry locates one table of the key file. The TOML library knows only the line of the last table
// of each name, so the text is searched instead.
type entry struct {
	text  string
	table string
	index int
}

// errorf names the line that sets name, or the line of the table if none does.
func (e entry) errorf(name, format string, args ...any) error {
	found, seen, n := 1, 0, 0
	for line := range strings.Lines(e.text) {
		n++
		line = strings.TrimSpace(line)
		word, _, _ := strings.Cut(strings.TrimLeft(line, "[ \t\"'"), "=")
		word, _, _ = strings.Cut(word, "]")
		word = strings.TrimRight(word, " \t\"'")
		inside := seen > e.index
		if inside && strings.HasPrefix(line, "[") {
			break
		}
		if inside && name != "" && word == name {
			found = n
			break
		}
		if !inside && word == e.table {
			seen, found = seen+1, n
		}
	}
	return fmt.Errorf("line %d: %s", found, fmt.Sprintf(format, args...))
}
