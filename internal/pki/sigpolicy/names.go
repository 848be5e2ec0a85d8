package sigpolicy

import (
	"encoding/hex"
	"errors"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
)

// The forms of a [GeneralName] that have a text (RFC 5280, Section 4.2.1.6).
const (
	FormEmail     = 1
	FormDNS       = 2
	FormDirectory = 4
	FormURI       = 6

	lastForm = 8
)

// GeneralName is a name of any form.
type GeneralName struct {
	Form int
	// Text is the name for people; for a form that has no text, its contents in hex.
	Text      string
	Directory pki.Name

	raw []byte
}

func readGeneralName(r *ber.Reader) GeneralName {
	e := r.Any()
	n := GeneralName{Form: int(e.Tag &^ ber.Context(0)), Text: hex.EncodeToString(e.Body), raw: e.Raw}
	if e.Tag&^ber.Constructed != ber.ContextPrimitive(byte(n.Form)) || n.Form > lastForm {
		r.Fail(errors.New("a general name is malformed"))
		return GeneralName{}
	}
	var err error
	switch n.Form {
	case FormDirectory:
		n.Directory, err = pki.ParseName(e.Body)
		n.Text = n.Directory.String()
	case FormEmail, FormDNS, FormURI:
		n.Text, err = ber.Element{Tag: ber.IA5String, Body: e.Body}.Text()
	}
	r.Fail(err)
	return n
}

// NameConstraints limit the names in certificates (RFC 5280, Section 4.2.1.10).
type NameConstraints struct {
	Permitted, Excluded []Subtree
}

// Subtree is the names at or below Base. Minimum and Maximum, which limit how far below, are nil
// unless the policy has them.
type Subtree struct {
	Base             GeneralName
	Minimum, Maximum *int
}

func (p *Policy) nameConstraints(r *ber.Reader) NameConstraints {
	return NameConstraints{tagged(r, 0, p.subtrees), tagged(r, 1, p.subtrees)}
}

func (p *Policy) subtrees(r *ber.Reader) []Subtree {
	// ETSI's module tags the list explicitly, and NBÚ's implicitly. A subtree never opens with a SEQUENCE.
	if ahead := *r; ahead.Optional(ber.Sequence).Reader().Peek() == ber.Sequence {
		r = r.Enter(ber.Sequence)
	}
	return items(r, func(r *ber.Reader) Subtree {
		s := sequence(r, func(r *ber.Reader) Subtree { return Subtree{readGeneralName(r), skipCount(r, 0), skipCount(r, 1)} })
		if s.Minimum != nil && *s.Minimum > 0 || s.Maximum != nil {
			p.unread("a name constraint with a minimum or maximum depth")
		}
		return s
	})
}

// Allow reports whether every name in c is shown to be within the constraints. Nil allows all.
func (n *NameConstraints) Allow(c *pki.Certificate) bool {
	if n == nil {
		return true
	}
	bases := func(subtrees []Subtree) (raw [][]byte) {
		for _, s := range subtrees {
			raw = append(raw, s.Base.raw)
		}
		return raw
	}
	return c.NamesWithin(bases(n.Permitted), bases(n.Excluded))
}
