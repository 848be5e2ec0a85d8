package pki

import (
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/pki/verdict"
)

// Codes of the reasons that come from trusted lists.
const (
	CodeNotApproved  = "service-not-approved"
	CodeListsLeftOut = "trusted-lists-left-out"
)

// Service is a trust service as a trusted list describes it (ETSI TS 119 612, clause 5.5). Its
// certificates are anchors only for what the service does, and only while it was approved.
type Service struct {
	// Territory is empty for a certificate from a list that says nothing of qualification.
	Name, Provider, Territory string
	Certificates              []*Certificate
	// Periods come newest first. Before the oldest, the service had no status.
	Periods []ServicePeriod
}

// ServicePeriod is the state of a service from one time until the next period.
type ServicePeriod struct {
	From time.Time
	Kind ServiceKind
	// Status is the list's word for it, such as "granted".
	Status   string
	Approved bool
	// RemembersFrom, unless zero, promises that certificates which expired from then on keep their
	// revocation status (clause 5.5.9.1).
	RemembersFrom time.Time
	// Qualify is nil unless the service is a qualified one. It judges a certificate of the service,
	// or one issued under it.
	Qualify func(*Certificate) verdict.Qualification
}

// ServiceKind is what a service does.
type ServiceKind uint8

// The kinds of service. Only the first three make anchors.
const (
	IssuesCertificates ServiceKind = iota + 1
	IssuesTimestamps
	IssuesStatus
	IssuesPolicies
)

// At returns the period that holds at t. It is the zero value before the first.
func (s *Service) At(t time.Time) ServicePeriod {
	if i := slices.IndexFunc(s.Periods, func(p ServicePeriod) bool { return !t.Before(p.From) }); i >= 0 {
		return s.Periods[i]
	}
	return ServicePeriod{}
}

func (s *Service) ever(kinds ...ServiceKind) bool {
	return slices.ContainsFunc(s.Periods, func(p ServicePeriod) bool { return slices.Contains(kinds, p.Kind) })
}

func (s *Service) approved(t time.Time, kinds ...ServiceKind) bool {
	p := s.At(t)
	return p.Approved && slices.Contains(kinds, p.Kind)
}

func (s *Service) String() string { return strings.TrimSuffix(s.Name+" ("+s.Territory+")", " ()") }

// listed is the part of a [Trust] that comes from trusted lists. It never changes once built.
type listed struct {
	all []*Service
	// services and anchors are by subject.
	services   map[string][]*Service
	anchors    map[string][]*Certificate
	responders []*Certificate
	leftOut    []string
}

// WithServices returns a set that also trusts these services. leftOut names the trusted lists that
// exist but were not loaded, so that a report can say why a certificate may be unknown.
func (t *Trust) WithServices(services []*Service, leftOut ...string) *Trust {
	out, old := t.With(), t.lists()
	out.listed = listed{
		all: slices.Concat(old.all, services), leftOut: slices.Concat(old.leftOut, leftOut),
		services: map[string][]*Service{}, anchors: map[string][]*Certificate{},
	}
	for _, s := range out.listed.all {
		if s.ever(IssuesStatus) {
			out.listed.responders = append(out.listed.responders, s.Certificates...)
		}
		for _, c := range s.Certificates {
			key := c.Subject.key
			out.listed.services[key] = appendNew(out.listed.services[key], s)
			if s.ever(IssuesCertificates, IssuesTimestamps, IssuesStatus) {
				out.listed.anchors[key] = union(out.listed.anchors[key], []*Certificate{c})
			}
		}
	}
	return out
}

func (t *Trust) lists() listed {
	if t == nil {
		return listed{}
	}
	return t.listed
}

// services returns those that have the name and key of c (ETSI TS 119 612, clause 5.5.3).
func (t *Trust) services(c *Certificate) (found []*Service) {
	for _, s := range t.lists().services[c.Subject.key] {
		if slices.ContainsFunc(s.Certificates, c.sameEntity) {
			found = append(found, s)
		}
	}
	return found
}

// Approves reports whether c is itself that of a service of this kind that was approved at the time.
func (t *Trust) Approves(c *Certificate, kind ServiceKind, at time.Time) bool {
	return slices.ContainsFunc(t.services(c), func(s *Service) bool {
		return s.approved(at, kind) && slices.ContainsFunc(s.Certificates, c.Equal)
	})
}

// Admits judges the anchor of a path for one use at one time: IssuesTimestamps or IssuesStatus for
// the key of such a service, and IssuesCertificates for any signer. An anchor that the user chose
// always passes. Otherwise the nearest certificate that a list then gave a status decides: it must
// have been approved, for that use or as a CA. So a listed root does not save a withdrawn CA.
func (t *Trust) Admits(path Path, use ServiceKind, at time.Time) verdict.Verdict {
	result, anchor := verdict.Pass(), path[len(path)-1]
	if t.chosen(anchor) || !t.Contains(anchor) {
		return result
	}
	why := "the trusted list has " + anchor.Name() + " only as a service of another kind"
	for _, c := range path {
		services := slices.DeleteFunc(t.services(c), func(s *Service) bool { return !s.ever(use, IssuesCertificates) })
		if slices.ContainsFunc(services, func(s *Service) bool { return s.approved(at, use, IssuesCertificates) }) {
			return result
		}
		for _, s := range services {
			if p := s.At(at); p.Status != "" {
				result.Doubt(CodeNotApproved, "on %s the service %s was not approved for this: its status in the trusted list was %q from %s",
					stamp(at), s, p.Status, stamp(p.From))
				return result
			}
			why = "the trusted list gives the service " + s.String() + " no status as early as " + stamp(at)
		}
	}
	result.Doubt(CodeNotApproved, "%s", why)
	return result
}

// Qualification says whether the first certificate of a path was qualified, for signing
// (IssuesCertificates) or time-stamping, at every one of the times (ETSI TS 119 615, clauses 4.4
// to 4.7). It is nil if no trusted list is held.
func (t *Trust) Qualification(path Path, use ServiceKind, times ...time.Time) *verdict.Qualification {
	if !slices.ContainsFunc(t.lists().all, func(s *Service) bool { return s.Territory != "" }) || len(path) == 0 {
		return nil
	}
	var result verdict.Qualification
	for i, at := range times {
		q := t.qualification(path, use, at)
		if !q.Qualified {
			return &q
		}
		q.Device = q.Device && (i == 0 || result.Device)
		result = q
	}
	return &result
}

// qualification asks the services of the nearest listed certificate. A CA may be listed once for
// each purpose, so one that qualifies the certificate is enough.
func (t *Trust) qualification(path Path, use ServiceKind, at time.Time) verdict.Qualification {
	result := verdict.Qualification{Why: "no trusted list that is held has a service of this kind for it"}
	for _, c := range path {
		for _, s := range t.services(c) {
			if !s.ever(use) || s.Territory == "" {
				continue
			}
			switch p := s.At(at); {
			case p.Kind != use || !p.Approved:
				result = verdict.Qualification{Why: "the service was not approved on " + stamp(at)}
			case p.Qualify == nil:
				result = verdict.Qualification{Why: "the service was not a qualified one on " + stamp(at)}
			default:
				result = p.Qualify(path[0])
			}
			if result.Service = s.String(); result.Qualified {
				return result
			}
		}
		if result.Service != "" {
			break
		}
	}
	return result
}

// explainAbsence adds to a failed search that the anchor may be on a list that was not loaded.
func (t *Trust) explainAbsence(result *verdict.Verdict) {
	if leftOut := t.lists().leftOut; len(leftOut) > 0 {
		result.Doubt(CodeListsLeftOut, "trusted lists were left out (%s), and the missing anchor may be on one of them", strings.Join(leftOut, ", "))
	}
}

// answersFor reports whether signer is listed as a status service of the provider that runs the CA.
func (t *Trust) answersFor(signer, ca *Certificate) bool {
	return t.Contains(signer) && slices.ContainsFunc(t.services(signer), func(s *Service) bool {
		return s.ever(IssuesStatus) && slices.ContainsFunc(t.services(ca), func(other *Service) bool {
			return s.Provider == other.Provider && s.Territory == other.Territory
		})
	})
}

// remembersFrom returns from when the lists promise that ca keeps the status of expired certificates.
func (t *Trust) remembersFrom(ca *Certificate, at time.Time) (from time.Time) {
	for _, s := range t.services(ca) {
		from = earliest(from, s.At(at).RemembersFrom)
	}
	return from
}

// orListed adds, to the paths that authorise a signer of status, its own entry in a trusted list.
func (q *inquiry) orListed(authorise func(*Certificate) ([]Path, error)) func(*Certificate) ([]Path, error) {
	return func(signer *Certificate) ([]Path, error) {
		paths, err := authorise(signer)
		if !q.v.trust.answersFor(signer, q.path[1]) {
			return paths, err
		}
		return append(paths, Path{signer}), nil
	}
}
