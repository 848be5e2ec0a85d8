package pki

import "slices"

// Trust is the set of anchors that the user has chosen. A nil *Trust trusts nothing.
//
// An anchor stands for its name and key (RFC 5280, Section 6.1.1): its own validity period and
// revocation play no part, but the limits that it sets on the certificates below it do.
type Trust struct {
	anchors   []*Certificate
	bySubject map[string][]*Certificate
	listed    listed
}

// NewTrust returns a set of anchors.
func NewTrust(anchors ...*Certificate) *Trust {
	t := &Trust{anchors: union(nil, anchors), bySubject: map[string][]*Certificate{}}
	for _, a := range t.anchors {
		t.bySubject[a.Subject.key] = append(t.bySubject[a.Subject.key], a)
	}
	return t
}

// With returns a set that holds the anchors of t and more.
func (t *Trust) With(more ...*Certificate) *Trust {
	out := NewTrust(append(t.Anchors(), more...)...)
	out.listed = t.lists()
	return out
}

// Anchors lists the anchors, but for those of trusted lists (see [Trust.WithServices]).
func (t *Trust) Anchors() []*Certificate {
	if t == nil {
		return nil
	}
	return slices.Clone(t.anchors)
}

// Contains reports whether c itself is an anchor.
func (t *Trust) Contains(c *Certificate) bool {
	return slices.ContainsFunc(t.named(c.Subject), c.Equal)
}

func (t *Trust) named(subject Name) []*Certificate {
	if t == nil {
		return nil
	}
	if listed := t.listed.anchors[subject.key]; len(listed) > 0 {
		return union(t.bySubject[subject.key], listed)
	}
	return t.bySubject[subject.key]
}

// chosen reports whether c is an anchor for every use and at all times.
func (t *Trust) chosen(c *Certificate) bool {
	return t != nil && slices.ContainsFunc(t.bySubject[c.Subject.key], c.Equal)
}
