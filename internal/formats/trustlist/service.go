package trustlist

import (
	"path"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

const (
	typePrefix      = "http://uri.etsi.org/TrstSvc/Svctype/"
	statusPrefix    = "http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/"
	extensionPrefix = "http://uri.etsi.org/TrstSvc/TrustedList/SvcInfoExt/"
)

// kinds has the types of service that validation relies on (clause 5.5.1).
var kinds = map[string]pki.ServiceKind{
	"CA/QC": pki.IssuesCertificates, "CA/PKC": pki.IssuesCertificates, "NationalRootCA-QC": pki.IssuesCertificates,
	"TSA": pki.IssuesTimestamps, "TSA/QTST": pki.IssuesTimestamps, "TSA/TSS-QC": pki.IssuesTimestamps, "TSA/TSS-AdESQCandQES": pki.IssuesTimestamps,
	"Certstatus/OCSP": pki.IssuesStatus, "Certstatus/OCSP/QC": pki.IssuesStatus, "Certstatus/CRL": pki.IssuesStatus, "Certstatus/CRL/QC": pki.IssuesStatus,
	"SignaturePolicyAuthority": pki.IssuesPolicies,
}

// The statuses of an approved service (clause 5.5.4). All but the first of each list are from before
// July 2016. Any other status, known or not, gives no trust.
var (
	supervised = []string{"granted", "undersupervision", "supervisionincessation", "accredited"}
	national   = []string{"recognisedatnationallevel", "setbynationallaw"}
)

// service returns nil for one that has no certificate, or never was of a type that matters.
func (r *reader) service(e *etree.Element) *pki.Service {
	current := child(e, "ServiceInformation")
	s := &pki.Service{Name: name(current, "ServiceName"), Certificates: certificates(child(current, "ServiceDigitalIdentity"))}
	for _, state := range append([]*etree.Element{current}, children(child(e, "ServiceHistory"), "ServiceHistoryInstance")...) {
		s.Periods = append(s.Periods, r.period(state))
	}
	slices.SortStableFunc(s.Periods, func(a, b pki.ServicePeriod) int { return b.From.Compare(a.From) })
	if len(s.Certificates) == 0 || !slices.ContainsFunc(s.Periods, func(p pki.ServicePeriod) bool { return p.Kind != 0 }) {
		return nil
	}
	return s
}

func (r *reader) period(state *etree.Element) pki.ServicePeriod {
	serviceType := strings.TrimPrefix(text(state, "ServiceTypeIdentifier"), typePrefix)
	status := strings.TrimPrefix(text(state, "ServiceStatus"), statusPrefix)
	p := pki.ServicePeriod{
		From: r.time(child(state, "StatusStartingTime"), "StatusStartingTime"), Kind: kinds[serviceType], Status: status,
		Approved: slices.Contains(supervised, status) || slices.Contains(national, status),
	}
	q := qualifier{regulation: status == "granted"}
	for _, extension := range children(child(state, "ServiceInformationExtensions"), "Extension") {
		for _, e := range xmldoc.Elements(extension) {
			switch e.Tag {
			case "AdditionalServiceInformation":
				q.purposes = append(q.purposes, path.Base(text(e, "URI")))
			case "Qualifications":
				q.readRules(e)
			case "ExpiredCertsRevocationInfo":
				p.RemembersFrom = r.time(e, e.Tag)
			case "TakenOverBy": // changes who is liable, not the status
			default:
				// Clause 5.5.9: a critical extension that is not understood forbids relying on the service.
				if critical := xmldoc.Attr(extension, "Critical"); critical == "true" || critical == "1" {
					p.Approved, p.Status = false, status+", with the unknown critical extension "+e.Tag
				}
			}
		}
	}
	switch {
	case serviceType == "CA/QC" && slices.Contains(supervised, status):
		p.Qualify = q.certificate
	case serviceType == "TSA/QTST" && q.regulation:
		p.Qualify = func(*pki.Certificate) verdict.Qualification {
			return verdict.Qualification{Qualified: true, Purpose: "time-stamp"}
		}
	}
	return p
}
