package zepf

import (
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Type is the letters that start an entry's name (table 25).
type Type string

// The types.
const (
	TypeSignature   Type = "S"
	TypeEnvelope    Type = "M"
	TypeIntegrity   Type = "A"
	TypePolicy      Type = "P"
	TypeCertificate Type = "C"
	TypeCRL         Type = "CRL"
	TypeOCSP        Type = "OCSP"
	typeDirectory   Type = "D"
)

const (
	timeLayout  = "20060102150405Z"
	otherFolder = "Other"
)

var folders = map[Type]string{TypePolicy: "Policy", TypeCertificate: "Certificate", TypeCRL: "Revocation", TypeOCSP: "Revocation"}

// typedName matches a name of clause E.2. The time is not checked: it is no evidence, and the
// standard's own example has a day that does not exist.
var typedName = regexp.MustCompile(`^(?i)(CRL|OCSP|[DSMAPC])(\d{14}Z[^.]*)`)

// parseName returns the type in the last element of a name, and the time and number after it.
func parseName(name string) (t Type, stamp string) {
	if match := typedName.FindStringSubmatch(path.Base(name)); match != nil {
		return Type(strings.ToUpper(match[1])), strings.ToUpper(match[2])
	}
	return "", ""
}

// inOther reports whether an entry lies in the folder for additional files.
func inOther(name string) bool {
	steps := strings.Split(name, "/")
	if t, _ := parseName(steps[0]); t == typeDirectory {
		steps = steps[1:]
	}
	return len(steps) > 1 && strings.EqualFold(steps[0], otherFolder)
}

// typed reports whether the entry, or the folder that it is in, has a name of clause E.2.
func typed(name string) bool {
	first, _, _ := strings.Cut(name, "/")
	return typedName.MatchString(first) || typedName.MatchString(path.Base(name))
}

func hasSignatureExtension(name string) bool {
	return slices.Contains([]string{".p7s", ".p7m", ".eml", ".xades", ".xzep", ".zepx"}, strings.ToLower(path.Ext(name)))
}

// namedAsSignature reports whether no program would open a file of this name as a plain document.
func namedAsSignature(name string) bool {
	return hasSignatureExtension(name) || namedAsSupport(name) ||
		slices.Contains([]string{".xml", ".sig", ".csig", ".xsig", ".cms", ".p7", ".pkcs7"}, strings.ToLower(path.Ext(name)))
}

// namedAsSupport reports whether a name suits a certificate, revocation data or a policy.
func namedAsSupport(name string) bool {
	return slices.Contains([]string{"", ".der", ".cer", ".crt", ".crl", ".pem", ".ocsp", ".ors", ".p7b", ".p7c"}, strings.ToLower(path.Ext(name)))
}

// Namer gives out the names of a new container, all in one main directory and no two alike.
type Namer struct {
	main  string
	taken map[string]bool
}

// NewNamer starts a container that is made at the given time.
func NewNamer(made time.Time) *Namer {
	return &Namer{string(typeDirectory) + made.UTC().Format(timeLayout), map[string]bool{}}
}

// Typed returns the name for an entry of a type, from the given time. The extension has its dot.
func (n *Namer) Typed(t Type, at time.Time, extension string) string {
	return n.free(folders[t], string(t)+at.UTC().Format(timeLayout), "%d", extension)
}

// Document returns the name for a document that keeps its own, as far as that is safe to unpack.
func (n *Namer) Document(name string) string { return n.own("", name) }

// Other is like Document, in the folder for additional files.
func (n *Namer) Other(name string) string { return n.own(otherFolder, name) }

func (n *Namer) own(folder, name string) string {
	name = strings.Map(func(r rune) rune {
		if r < ' ' || strings.ContainsRune(`\:*?"<>|`, r) {
			return '_'
		}
		return r
	}, strings.ToValidUTF8(path.Base(name), "_"))
	// Nor must it pass for a folder, or for an entry of some type.
	if typedName.MatchString(name) || slices.Contains([]string{"", "/", "other", "policy", "certificate", "revocation"}, strings.ToLower(strings.TrimRight(name, ". "))) {
		name = "_" + strings.Trim(name, "/")
	}
	return n.free(folder, strings.TrimSuffix(name, path.Ext(name)), " (%d)", path.Ext(name))
}

func (n *Namer) free(folder, stem, numbering, extension string) string {
	name := path.Join(n.main, folder, stem+extension)
	for i := 1; n.taken[strings.ToLower(name)]; i++ {
		name = path.Join(n.main, folder, stem+fmt.Sprintf(numbering, i)+extension)
	}
	n.taken[strings.ToLower(name)] = true
	return name
}
