// Package trustlisttest writes and signs trusted lists for tests. Start with [List.Sign].
package trustlisttest

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/xadestest"
	"example.com/archived/internal/pki"
)

// List describes a list. One with Pointers or NextSigners is a list of lists.
type List struct {
	Territory string
	// Version is 6 by default.
	Version, Sequence int
	// The next update is 180 days after Issued.
	Issued      time.Time
	Services    []Service
	Pointers    []Pointer
	NextSigners []*pki.Certificate
	// Pivots are addresses, newest first.
	Pivots []string
	// Transforms are further ones for the reference to the list, as for [xadestest.Reference].
	Transforms []string
}

// Pointer names a national list.
type Pointer struct {
	Territory, Location string
	Signer              *pki.Certificate
}

// Service is a service of the list's one provider. Type is the end of its URI, such as "CA/QC".
type Service struct {
	Type        string
	Certificate *pki.Certificate
	// History comes newest first.
	History []Status
	// Extensions is markup for the inside of ServiceInformationExtensions.
	Extensions string
}

// Status is the end of a status URI, such as "granted", with its start.
type Status struct {
	Name string
	From time.Time
}

// Granted returns a service that has had that status for as long as its certificate has been valid.
// A CA is qualified for signatures.
func Granted(serviceType string, c *pki.Certificate) Service {
	return Service{serviceType, c, []Status{{"granted", c.NotBefore}}, Purpose("ForeSignatures")}
}

// Then returns the service with a newer status.
func (s Service) Then(status string, from time.Time) Service {
	s.History = append([]Status{{status, from}}, s.History...)
	return s
}

// Purpose returns the extension that says what a CA is qualified for.
func Purpose(name string) string {
	return `<Extension Critical="true">` + tag("AdditionalServiceInformation", tag("URI", base+"TrustedList/SvcInfoExt/"+name)) + "</Extension>"
}

const base = "http://uri.etsi.org/TrstSvc/"

func tag(name string, content ...string) string {
	return "<" + name + ">" + strings.Join(content, "") + "</" + name + ">"
}

func names(field, name string) string {
	return tag(field, `<Name xml:lang="en">`+xmldoc.Escape(name)+"</Name>")
}

func date(t time.Time) string { return t.UTC().Format(time.RFC3339) }

var encode = base64.StdEncoding.EncodeToString

func identity(c *pki.Certificate) string {
	return tag("ServiceDigitalIdentity", tag("DigitalId", tag("X509Certificate", encode(c.Raw))))
}

func listType(ofLists bool) string {
	return tag("TSLType", base+"TrustedList/TSLType/"+map[bool]string{true: "EUlistofthelists", false: "EUgeneric"}[ofLists])
}

func (p Pointer) markup(ofLists bool) string {
	return tag("OtherTSLPointer", tag("ServiceDigitalIdentities", identity(p.Signer)), tag("TSLLocation", p.Location),
		tag("AdditionalInformation", tag("OtherInformation", listType(ofLists)), tag("OtherInformation", tag("SchemeTerritory", p.Territory))))
}

func (s Service) markup() string {
	states := make([]string, len(s.History))
	for i, status := range s.History {
		states[i] = tag([]string{"ServiceInformation", "ServiceHistoryInstance"}[min(i, 1)],
			tag("ServiceTypeIdentifier", base+"Svctype/"+s.Type), names("ServiceName", s.Certificate.Name()), identity(s.Certificate),
			tag("ServiceStatus", base+"TrustedList/Svcstatus/"+status.Name), tag("StatusStartingTime", date(status.From)),
			tag("ServiceInformationExtensions", s.Extensions))
	}
	return tag("TSPService", states[0], tag("ServiceHistory", states[1:]...))
}

func (l List) markup(signature string) string {
	var pivots, pointers, services string
	for _, address := range l.Pivots {
		pivots += tag("URI", address)
	}
	for _, c := range l.NextSigners {
		pointers += Pointer{Territory: l.Territory, Signer: c}.markup(true)
	}
	for _, p := range l.Pointers {
		pointers += p.markup(false)
	}
	for _, s := range l.Services {
		services += s.markup()
	}
	return `<TrustServiceStatusList xmlns="http://uri.etsi.org/02231/v2#">` + tag("SchemeInformation",
		tag("TSLVersionIdentifier", fmt.Sprint(cmp.Or(l.Version, 6))), tag("TSLSequenceNumber", fmt.Sprint(l.Sequence)), listType(pointers != ""),
		names("SchemeOperatorName", "Supervisor"), tag("SchemeInformationURI", pivots), tag("SchemeTerritory", l.Territory),
		tag("PointersToOtherTSL", pointers), tag("ListIssueDateTime", date(l.Issued)), tag("NextUpdate", tag("dateTime", date(l.Issued.AddDate(0, 0, 180))))) +
		tag("TrustServiceProviderList", tag("TrustServiceProvider", tag("TSPInformation", names("TSPName", "Provider")), tag("TSPServices", services))) +
		signature + "</TrustServiceStatusList>"
}

// Sign returns the list with an enveloped signature.
func (l List) Sign(t testing.TB, signer *pki.Signer) []byte {
	t.Helper()
	reference := xadestest.Reference("", append([]string{xadestest.Enveloped}, l.Transforms...)...)
	return []byte(xadestest.Sign(t, l.markup(xadestest.Template{Signer: signer, References: reference}.String()), signer))
}
