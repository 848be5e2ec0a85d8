package renew

import (
	"slices"

	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// terminations holds, under the path of a link, the early end that a list gives to its policy.
var terminations = store.NewNotes[verdict.Deadline]("terminated")

// anyTerminated reports whether the head of any chain has such a note.
func anyTerminated(tx *store.Tx) bool {
	for path := range terminations.All(tx, "") {
		number, _, _ := store.LinkNumber(path)
		if link := tx.Link(number); link != nil && link.Next == 0 {
			return true
		}
	}
	return false
}

// watchPolicies notes the chains whose policy ends sooner than the copy inside their head says. It
// reads no link unless such a policy is held.
func (r *Renewer) watchPolicies(chains []Chain) error {
	early := slices.DeleteFunc(slices.Clone(r.Validation.Policies), func(p *sigpolicy.Policy) bool { return p.End().Equal(p.NotAfter) })
	mayEndEarly := func(c Chain) bool { return slices.ContainsFunc(early, c.mayName) }
	chains, err := r.singly(chains, mayEndEarly)
	if err != nil {
		return err
	}
	found := map[string]verdict.Deadline{}
	for _, c := range chains {
		if !mayEndEarly(c) {
			continue
		}
		link, err := r.readHead(c)
		if err != nil || link.Policy == nil {
			continue // damage is reported when the chain is renewed or verified
		}
		if p := sigpolicy.Find(early, link.Policy.OID, link.Policy.Hash, link.Policy.Digest); p != nil {
			found[c.Path] = verdict.Deadline{Time: p.End(), Cause: verdict.CausePolicy, Subject: p.OID}
		}
	}
	if len(found) == 0 {
		return nil
	}
	return r.Archive.Update(func(tx *store.Tx) error {
		for path, end := range found {
			terminations.Put(tx, path, end)
		}
		return nil
	})
}

// mayName tells from the journal, which has the head's policy only if that has an end of its own.
func (c Chain) mayName(p *sigpolicy.Policy) bool {
	return p.NotAfter.IsZero() || slices.ContainsFunc(c.Ends, func(end verdict.Deadline) bool {
		return end.Cause == verdict.CausePolicy && end.Subject == p.OID
	})
}
