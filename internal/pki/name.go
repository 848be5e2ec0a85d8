package pki

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/textfile"
)

// Attribute types that this package looks at.
const (
	OIDCommonName   = "2.5.4.3"
	OIDOrganization = "2.5.4.10"
	OIDUnit         = "2.5.4.11"
	oidSurname      = "2.5.4.4"
	oidGivenName    = "2.5.4.42"
	oidEmail        = "1.2.840.113549.1.9.1"
)

// Name is a distinguished name.
type Name struct {
	// Raw is the encoding as stored; nil for a name read from text.
	Raw []byte
	// Attributes are in the order of the encoding, the most general first.
	Attributes []Attribute

	// key is the form in which names are compared. Each relative name in it ends with a line
	// feed, so a name within a subtree starts with that subtree's key.
	key string
}

// Attribute is one part of a [Name].
type Attribute struct {
	OID string
	// Value is the text; for a value that is no string, '#' and its encoding in hex.
	Value string

	encoded []byte
	opaque  bool // not a string
	joined  bool // in one relative name with the attribute before it
}

// ParseName reads a Name (RFC 5280, Section 4.1.2.4) with strings of any type.
func ParseName(der []byte) (Name, error) {
	r := ber.NewReader(der)
	name := readName(r)
	return name, r.End()
}

func readName(r *ber.Reader) Name {
	whole := r.Next(ber.Sequence)
	var attributes []Attribute
	for relatives := r.Inside(whole); relatives.More(); {
		attributes = appendRelativeName(attributes, relatives.Enter(ber.Set))
	}
	return newName(whole.Raw, attributes)
}

func appendRelativeName(attributes []Attribute, members *ber.Reader) []Attribute {
	for joined := false; members.More(); joined = true {
		pair := members.Enter(ber.Sequence)
		a := newAttribute(pair.OID(), pair.Any())
		a.joined = joined
		attributes = append(attributes, a)
	}
	return attributes
}

func newAttribute(oid string, value ber.Element) Attribute {
	text, err := value.Text()
	if err != nil {
		text = "#" + hex.EncodeToString(value.Raw)
	}
	return Attribute{OID: oid, Value: text, encoded: value.Raw, opaque: err != nil}
}

func newName(raw []byte, attributes []Attribute) Name {
	var key strings.Builder
	var members []string
	for i, a := range attributes {
		members = append(members, a.key())
		if i+1 == len(attributes) || !attributes[i+1].joined {
			slices.Sort(members)
			key.WriteString(strings.Join(members, "\t") + "\n")
			members = members[:0]
		}
	}
	return Name{Raw: raw, Attributes: attributes, key: key.String()}
}

// key prepares a value as RFC 5280, Section 7.1 and RFC 4518 ask: the string type, letter case,
// Unicode composition and runs of spaces make no difference. Damaged text matches only itself.
func (a Attribute) key() string {
	if a.opaque || a.encoded != nil && strings.ContainsRune(a.Value, utf8.RuneError) {
		return a.OID + "#" + hex.EncodeToString(a.encoded)
	}
	text := a.Value
	if strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
		text = norm.NFKC.String(cases.Fold().String(norm.NFKC.String(strings.Map(dropInvisible, text))))
	}
	return a.OID + "=" + strings.Join(strings.Fields(strings.ToLower(text)), " ")
}

func dropInvisible(r rune) rune {
	if unicode.Is(unicode.Cf, r) {
		return -1
	}
	return r
}

// Equal reports whether two names match by the rules of RFC 5280, Section 7.1.
func (n Name) Equal(other Name) bool { return n.key == other.key }

// SameAttributes is [Name.Equal] without regard to order. It is for names written as text, whose
// order differs between vendors.
func (n Name) SameAttributes(other Name) bool {
	members := func(name Name) []string {
		all := strings.FieldsFunc(name.key, func(r rune) bool { return r == '\n' || r == '\t' })
		slices.Sort(all)
		return all
	}
	return slices.Equal(members(n), members(other))
}

// Get returns the most specific value of an attribute type, or "".
func (n Name) Get(oid string) string {
	for _, a := range slices.Backward(n.Attributes) {
		if a.OID == oid {
			return a.Value
		}
	}
	return ""
}

// Short returns the part of the name that a person would say. It is safe to print.
func (n Name) Short() string {
	person := strings.TrimSpace(n.Get(oidGivenName) + " " + n.Get(oidSurname))
	for _, text := range []string{n.Get(OIDCommonName), person, n.Get(OIDUnit), n.Get(OIDOrganization)} {
		if text != "" {
			return textfile.Printable(text)
		}
	}
	return n.String()
}

// String writes the name as RFC 4514 does, the most specific part first. It is safe to print.
func (n Name) String() string {
	var out strings.Builder
	for i, a := range slices.Backward(n.Attributes) {
		out.WriteString(keywordFor(a.OID) + "=")
		if a.opaque {
			out.WriteString(a.Value)
		} else {
			out.WriteString(escapeValue(a.Value))
		}
		switch {
		case a.joined:
			out.WriteByte('+')
		case i > 0:
			out.WriteByte(',')
		}
	}
	return out.String()
}

func escapeValue(text string) string {
	var out strings.Builder
	for i, r := range text {
		switch {
		case !strconv.IsGraphic(r):
			for _, b := range []byte(string(r)) {
				fmt.Fprintf(&out, `\%02X`, b)
			}
			continue
		case strings.ContainsRune(`"+,;<>\`, r), i == 0 && r == '#', r == ' ' && (i == 0 || i == len(text)-1):
			out.WriteByte('\\')
		}
		out.WriteRune(r)
	}
	return out.String()
}
