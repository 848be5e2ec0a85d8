package trust

import (
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"example.com/archived/internal/formats/trustlist"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

// Holdings is what the shelf gives validation.
type Holdings struct {
	Services []*pki.Service
	// LeftOut names the lists that are excluded by the settings, or could not be loaded.
	LeftOut []string
	// Policies has those from policy lists before the imported ones.
	Policies []*sigpolicy.Policy
	// Damaged says which files of the register could not be read.
	Damaged []string
	// Basis changes whenever a verdict may, but not when a list is merely issued again.
	Basis string

	shelf    Shelf
	contents Contents
}

// Trust returns anchors together with the listed services.
func (h *Holdings) Trust(anchors *pki.Trust) *pki.Trust {
	return anchors.WithServices(h.Services, h.LeftOut...)
}

// Load reads the files that the sources, as they are now set, have brought, and the imported
// policies. Each was verified when it came, so only its hash is checked.
func (s Shelf) Load(register Register, sources []Source) *Holdings {
	h := &Holdings{shelf: s, contents: Contents{register, sources}}
	for _, source := range sources {
		for _, rec := range register {
			if rec.Source == source.Location && (rec.Kind == KindPolicy || rec.Kind == KindCertificate) && rec.SHA256 != "" {
				h.note(rec, h.addFile(s, rec))
			}
		}
		if !source.Policies {
			h.addLists(s, register, source)
		}
	}
	for _, rec := range register {
		if rec.Source == "" {
			h.note(rec, h.addFile(s, rec))
		}
	}
	h.Basis = h.basis()
	return h
}

func (h *Holdings) basis() string {
	sum := pki.SHA256.New()
	fmt.Fprintln(sum, h.LeftOut)
	for _, p := range h.Policies {
		fmt.Fprintln(sum, sha256Of(p.Raw), p.End())
	}
	for _, s := range h.Services {
		for _, c := range s.Certificates {
			fmt.Fprintln(sum, sha256Of(c.Raw))
		}
		for _, p := range s.Periods {
			fmt.Fprintln(sum, p.From, p.Kind, p.Status, p.RemembersFrom, p.Qualify != nil)
		}
	}
	return hex.EncodeToString(sum.Sum(nil))
}

func (h *Holdings) note(rec Record, err error) {
	if err != nil && rec.SHA256 != "" {
		h.Damaged = append(h.Damaged, fmt.Sprintf("%s: %v", rec.Name, err))
	}
}

func (h *Holdings) addLists(s Shelf, register Register, source Source) {
	add := func(part, name string) *trustlist.List {
		rec := register.find(source.Location, part)
		list, err := s.list(rec)
		if h.note(rec, err); err != nil {
			h.LeftOut = append(h.LeftOut, name)
			return &trustlist.List{}
		}
		h.Services = append(h.Services, list.Trusted...)
		return list
	}
	for _, territory := range add("", source.Location).Territories {
		if source.wants(territory) {
			add(territory, territory)
		} else {
			h.LeftOut = append(h.LeftOut, territory)
		}
	}
}

func (s Shelf) list(rec Record) (*trustlist.List, error) {
	data, err := s.read(rec)
	if err != nil {
		return nil, err
	}
	return trustlist.Reread(data)
}

func (h *Holdings) addFile(s Shelf, rec Record) error {
	data, err := s.read(rec)
	if err != nil {
		return err
	}
	if rec.Kind == KindPolicy {
		p, err := sigpolicy.Parse(data)
		if err == nil {
			p.ListedUntil, h.Policies = rec.Until, append(h.Policies, p)
		}
		return err
	}
	certificates, err := pki.ParseCertificates(data)
	for _, c := range certificates {
		h.Services = append(h.Services, &pki.Service{Name: c.Name(), Certificates: []*pki.Certificate{c}, Periods: []pki.ServicePeriod{
			{From: rec.Until.Add(time.Second), Kind: pki.IssuesCertificates, Status: "ended"},
			{Kind: pki.IssuesCertificates, Status: "listed", Approved: true},
		}})
	}
	return err
}

// Lists returns the record of every list that the sources call for, also of one never had.
func (r Register) Lists(sources []Source) (lists Register) {
	for _, source := range sources {
		lists = append(lists, r.find(source.Location, ""))
		for _, rec := range r {
			if rec.Source == source.Location && rec.Part != "" && rec.Kind == KindList && source.wants(rec.Part) {
				lists = append(lists, rec)
			}
		}
	}
	return lists
}

// Title names the list or file for a person.
func (r Record) Title() string {
	switch {
	case r.Part == "":
		return r.Source
	case r.Kind == KindList:
		return "the trusted list of " + r.Part
	}
	return r.Name + " of the policy list"
}

// Alerts says which lists are missing, could not be refreshed, or are stale: past their own date for
// the next issue, or not confirmed for longer than maxAge.
func (r Register) Alerts(sources []Source, now time.Time, maxAge time.Duration) []verdict.Reason {
	var alerts verdict.Verdict
	for _, rec := range r.Lists(sources) {
		switch {
		case rec.SHA256 == "" && rec.Failure == "":
			alerts.Note("trusted-list-missing", "%s has not been loaded; run `archived trust refresh`", rec.Title())
		case rec.SHA256 == "":
			alerts.Note("trusted-list-missing", "%s could not be loaded: %s", rec.Title(), rec.Failure)
		case rec.Failure != "":
			alerts.Note("trusted-list-not-refreshed", "%s could not be refreshed, and the last good one stays in use: %s", rec.Title(), rec.Failure)
		}
		switch {
		case rec.SHA256 == "":
		case !rec.NextUpdate.IsZero() && now.After(rec.NextUpdate):
			alerts.Note("trusted-list-stale", "%s was to be replaced by %s", rec.Title(), rec.NextUpdate.Format(time.DateOnly))
		case now.Sub(rec.Checked) > maxAge:
			alerts.Note("trusted-list-stale", "%s was last found current on %s", rec.Title(), rec.Checked.Format(time.DateOnly))
		}
	}
	for _, rec := range r {
		if rec.Part != "" && rec.Failure != "" && slices.ContainsFunc(sources, func(s Source) bool { return s.Policies && s.Location == rec.Source }) {
			alerts.Note("listed-file-missing", "%s cannot be used: %s", rec.Title(), rec.Failure)
		}
	}
	return alerts.Reasons
}
