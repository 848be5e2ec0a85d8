package worker

import (
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/evidence"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/trust"
)

// Rules are what the coordinator judges by.
type Rules struct {
	// Options give the anchors, the policies and the source of validation data.
	Options ltv.Options
	// Holdings are what the listed part of Options.Trust was made from, and Sunsets Options.Calendar.
	Holdings *trust.Holdings
	Sunsets  map[string]time.Time
}

// packedRules are [Rules] on their way to a worker. They go as JSON, which writes equal rules
// alike, so a worker unpacks them only when they change.
type packedRules struct {
	Anchors  [][]byte
	Policies []packedPolicy
	Lists    trust.Contents
	Sunsets  map[string]time.Time
}

type packedPolicy struct {
	DER         []byte
	ListedUntil time.Time
}

func (r Rules) pack() packedRules {
	p := packedRules{Lists: r.Holdings.Contents(), Sunsets: r.Sunsets}
	for _, anchor := range r.Options.Trust.Anchors() {
		p.Anchors = append(p.Anchors, anchor.Raw)
	}
	for _, policy := range r.Options.Policies {
		p.Policies = append(p.Policies, packedPolicy{policy.Raw, policy.ListedUntil})
	}
	return p
}

// unpack returns the coordinator's options, but for the time and the source.
func (p packedRules) unpack(fetch func(sum string) ([]byte, error)) (o check.Options, err error) {
	o.Bundle = evidence.Check
	if o.Calendar, err = pki.DefaultCalendar().WithSunsets(p.Sunsets); err != nil {
		return o, err
	}
	anchors := make([]*pki.Certificate, len(p.Anchors))
	for i, der := range p.Anchors {
		if anchors[i], err = pki.ParseCertificate(der); err != nil {
			return o, err
		}
	}
	for _, packed := range p.Policies {
		policy, err := sigpolicy.Parse(packed.DER)
		if err != nil {
			return o, err
		}
		policy.ListedUntil, o.Policies = packed.ListedUntil, append(o.Policies, policy)
	}
	held, err := p.Lists.Load(fetch)
	if err != nil {
		return o, err
	}
	o.Trust = held.Trust(nil).With(anchors...)
	return o, nil
}
