package pki

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/archived/internal/ber"
)

// keywords gives each attribute type the keyword that we write, then those of other vendors.
var keywords = map[string][]string{
	OIDCommonName:                {"CN", "commonName"},
	oidSurname:                   {"SN", "surname"},
	"2.5.4.5":                    {"serialNumber"},
	"2.5.4.6":                    {"C", "countryName"},
	"2.5.4.7":                    {"L", "localityName"},
	"2.5.4.8":                    {"ST", "S", "SP", "stateOrProvinceName"},
	"2.5.4.9":                    {"STREET", "streetAddress"},
	OIDOrganization:              {"O", "organizationName"},
	OIDUnit:                      {"OU", "organizationalUnitName"},
	"2.5.4.12":                   {"title", "T"},
	"2.5.4.13":                   {"description"},
	"2.5.4.15":                   {"businessCategory"},
	"2.5.4.16":                   {"postalAddress"},
	"2.5.4.17":                   {"postalCode"},
	"2.5.4.20":                   {"telephoneNumber", "Phone"},
	"2.5.4.41":                   {"name"},
	oidGivenName:                 {"givenName", "GN", "G"},
	"2.5.4.43":                   {"initials", "I"},
	"2.5.4.44":                   {"generationQualifier", "generation"},
	"2.5.4.46":                   {"dnQualifier", "DNQ"},
	"2.5.4.65":                   {"pseudonym"},
	"2.5.4.97":                   {"organizationIdentifier"},
	oidEmail:                     {"emailAddress", "E", "EMAIL"},
	"0.9.2342.19200300.100.1.1":  {"UID", "userId"},
	"0.9.2342.19200300.100.1.25": {"DC", "domainComponent"},
}

func keywordFor(oid string) string {
	if names := keywords[oid]; names != nil {
		return names[0]
	}
	return oid
}

func oidFor(keyword string) (string, error) {
	for oid, names := range keywords {
		if slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, keyword) }) {
			return oid, nil
		}
	}
	oid := strings.TrimPrefix(strings.ToUpper(keyword), "OID.")
	if _, err := ber.ParseOID(oid); err != nil {
		return "", fmt.Errorf("unknown attribute %.40q", keyword)
	}
	return oid, nil
}

// ParseNameString reads a name written as in RFC 4514, or in the older ways of RFC 1779 and .NET:
// spaces after commas, quoted values, "OID." prefixes and "S" for the state.
func ParseNameString(text string) (Name, error) {
	var attributes []Attribute
	for rest := strings.TrimSpace(text); rest != ""; {
		a, after, err := cutAttribute(rest)
		if err != nil {
			return Name{}, fmt.Errorf("name %.80q: %w", text, err)
		}
		// Once the order is reversed, the attribute that follows here is the one before.
		a.joined = strings.HasPrefix(after, "+")
		attributes = append(attributes, a)
		rest = strings.TrimSpace(after[min(1, len(after)):])
	}
	slices.Reverse(attributes)
	return newName(nil, attributes), nil
}

// cutAttribute reads one type and value. The rest is empty or starts with a separator.
func cutAttribute(text string) (a Attribute, rest string, err error) {
	keyword, text, found := strings.Cut(text, "=")
	if !found {
		return a, "", errors.New("an attribute lacks its '='")
	}
	if a.OID, err = oidFor(strings.TrimSpace(keyword)); err != nil {
		return a, "", err
	}
	text = strings.TrimLeft(text, " ")
	if a.Value, rest, err = cutValue(text); err != nil || !strings.HasPrefix(text, "#") {
		return a, rest, err
	}
	der, err := hex.DecodeString(strings.TrimSpace(a.Value[1:]))
	if err != nil {
		return a, "", fmt.Errorf("a value after '#' is not hex: %w", err)
	}
	value, err := ber.Parse(der)
	return newAttribute(a.OID, value), rest, err
}

func cutValue(text string) (value, rest string, err error) {
	var out []byte
	quoted := false
	for ; text != ""; text = text[1:] {
		switch c := text[0]; {
		case c == '\\' && len(text) > 1:
			if b, err := hex.DecodeString(text[1:min(3, len(text))]); err == nil {
				out, text = append(out, b...), text[2:]
			} else {
				out, text = append(out, text[1]), text[1:]
			}
		case quoted && strings.HasPrefix(text, `""`):
			out, text = append(out, c), text[1:]
		case c == '"' && (quoted || len(out) == 0):
			quoted = !quoted
		case !quoted && (c == ',' || c == ';' || c == '+'):
			return string(out), text, nil
		default:
			out = append(out, c)
		}
	}
	if quoted {
		return "", "", errors.New("a quotation mark is not closed")
	}
	return string(out), "", nil
}
