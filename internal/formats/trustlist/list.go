// Package trustlist reads trusted lists and lists of lists (ETSI TS 119 612, list versions 4 to 6).
//
// A [List] comes only from a file whose one signature is intact and covers all that is read. Whether
// its signer may issue it is a separate question, which [List.SignedBy] answers. The package touches
// no network. Start with [Read] and [Verify].
package trustlist

import (
	"encoding/base64"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/pki"
)

// Limits on one list. The largest national list has a few megabytes and about a thousand services.
const (
	MaxSize     = 64 << 20
	MaxServices = 20_000
	maxPointers = 256
)

const (
	ns = "http://uri.etsi.org/02231/v2#"

	oldestVersion, newestVersion = 4, 6
)

// Summary is what identifies a list and tells its age.
type Summary struct {
	Version   int    `json:"version"`
	Sequence  int    `json:"sequence"`
	Territory string `json:"territory"`
	Operator  string `json:"operator"`
	// OfLists is set for a list that points to other lists.
	OfLists bool      `json:"list_of_lists"`
	Issued  time.Time `json:"issued"`
	// NextUpdate is zero in the last list of a scheme that has closed.
	NextUpdate time.Time `json:"next_update,omitzero"`
	// Services counts all services. Territories are those whose lists a list of lists points to.
	Services    int      `json:"services"`
	Territories []string `json:"territories,omitempty"`
}

// List is one issue of a list.
type List struct {
	Summary
	// Trusted has the services that bear on validation, for [pki.Trust.WithServices].
	Trusted []*pki.Service
	// The next three belong to a list of lists. Pointers has one for each of Territories. NextSigners
	// may sign its later issues, and Pivots, newest first, are the earlier issues that changed them.
	Pointers    []Pointer
	NextSigners []*pki.Certificate
	Pivots      []string

	signer     *pki.Certificate
	algorithms []pki.Algorithm
}

// Pointer says where a national list is, and who may sign it (clause 5.3.13).
type Pointer struct {
	Territory, Location string
	Signers             []*pki.Certificate
}

// parse follows fixed paths down from the root, so it never looks inside the signature, which is
// the one element that the signature does not cover.
func parse(root *etree.Element) (*List, error) {
	if !xmldoc.Is(root, ns, "TrustServiceStatusList") {
		return nil, ErrNotList
	}
	var r reader
	scheme := child(root, "SchemeInformation")
	l := &List{Summary: Summary{
		Version: r.number(scheme, "TSLVersionIdentifier"), Sequence: r.number(scheme, "TSLSequenceNumber"),
		Territory: text(scheme, "SchemeTerritory"), Operator: name(scheme, "SchemeOperatorName"),
		OfLists: isOfLists(text(scheme, "TSLType")), Issued: r.time(child(scheme, "ListIssueDateTime"), "ListIssueDateTime"),
	}}
	if r.err == nil && (l.Version < oldestVersion || l.Version > newestVersion) {
		return nil, fmt.Errorf("the list has version %d, and only %d to %d can be read", l.Version, oldestVersion, newestVersion)
	}
	if next := child(scheme, "NextUpdate", "dateTime"); next != nil {
		l.NextUpdate = r.time(next, "NextUpdate")
	}
	if l.OfLists {
		r.readPointers(l, scheme)
	}
	for _, provider := range children(child(root, "TrustServiceProviderList"), "TrustServiceProvider") {
		providerName := name(child(provider, "TSPInformation"), "TSPName")
		for _, e := range children(child(provider, "TSPServices"), "TSPService") {
			if l.Services++; l.Services > MaxServices {
				return nil, fmt.Errorf("the list has more than %d services", MaxServices)
			}
			if s := r.service(e); s != nil {
				s.Provider, s.Territory = providerName, l.Territory
				l.Trusted = append(l.Trusted, s)
			}
		}
	}
	if l.Territory == "" {
		r.fail(errors.New("SchemeTerritory is missing"))
	}
	return l, r.err
}

// isOfLists knows the type of the EU's list, and those that other schemes name after it (clause 5.3.3).
func isOfLists(listType string) bool { return strings.HasSuffix(listType, "listofthelists") }

func (r *reader) readPointers(l *List, scheme *etree.Element) {
	for _, uri := range children(child(scheme, "SchemeInformationURI"), "URI") {
		if location := xmldoc.Text(uri); path.Ext(location) == ".xml" {
			l.Pivots = append(l.Pivots, location)
		}
	}
	pointers := children(child(scheme, "PointersToOtherTSL"), "OtherTSLPointer")
	if len(pointers) > maxPointers || len(l.Pivots) > maxPointers {
		r.fail(fmt.Errorf("the list points to more than %d lists", maxPointers))
		return
	}
	for _, e := range pointers {
		facts := map[string]string{}
		for _, other := range children(child(e, "AdditionalInformation"), "OtherInformation") {
			for _, fact := range xmldoc.Elements(other) {
				facts[fact.Tag] = xmldoc.Text(fact)
			}
		}
		p := Pointer{Territory: facts["SchemeTerritory"], Location: text(e, "TSLLocation")}
		for _, identity := range children(child(e, "ServiceDigitalIdentities"), "ServiceDigitalIdentity") {
			p.Signers = append(p.Signers, certificates(identity)...)
		}
		switch {
		case facts["MimeType"] == "application/pdf": // the same list, for people
		case isOfLists(facts["TSLType"]):
			if p.Territory == l.Territory {
				l.NextSigners = append(l.NextSigners, p.Signers...)
			}
		case p.Territory != "" && !slices.Contains(l.Territories, p.Territory):
			l.Pointers, l.Territories = append(l.Pointers, p), append(l.Territories, p.Territory)
		}
	}
}

// certificates passes over one that cannot be read: that can only leave something untrusted.
func certificates(identity *etree.Element) (all []*pki.Certificate) {
	for _, id := range children(identity, "DigitalId") {
		der, _ := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text(id, "X509Certificate")), ""))
		if c, err := pki.ParseCertificate(der); err == nil {
			all = append(all, c)
		}
	}
	return all
}

// reader keeps the first fault.
type reader struct{ err error }

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *reader) number(e *etree.Element, field string) int {
	n, err := strconv.Atoi(text(e, field))
	if err != nil || n < 0 {
		r.fail(fmt.Errorf("%s is not a number", field))
	}
	return n
}

func (r *reader) time(e *etree.Element, field string) time.Time {
	// Clause 5.1.3 has all times in UTC, which some lists leave unsaid.
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
		if t, err := time.Parse(layout, text(e)); err == nil {
			return t.UTC()
		}
	}
	r.fail(fmt.Errorf("%s is not a time", field))
	return time.Time{}
}

// child, children and text take nil for an absent element.
func child(e *etree.Element, names ...string) *etree.Element {
	if e == nil {
		return nil
	}
	return xmldoc.Child(e, ns, names...)
}

func children(e *etree.Element, name string) []*etree.Element {
	if e == nil {
		return nil
	}
	return xmldoc.Children(e, ns, name)
}

func text(e *etree.Element, names ...string) string {
	if e = child(e, names...); e == nil {
		return ""
	}
	return xmldoc.Text(e)
}

// name returns the English one of a list of names, or else the first.
func name(e *etree.Element, field string) string {
	names := children(child(e, field), "Name")
	if len(names) == 0 {
		return ""
	}
	english := slices.IndexFunc(names, func(n *etree.Element) bool { return strings.EqualFold(n.SelectAttrValue("xml:lang", ""), "en") })
	return strings.Join(strings.Fields(xmldoc.Text(names[max(english, 0)])), " ")
}
