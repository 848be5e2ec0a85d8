package evidence

import (
	"cmp"
	"encoding/hex"
	"slices"
	"sync"

	"example.com/archived/internal/authority"
	"example.com/archived/internal/check"
	"example.com/archived/internal/pki"
)

// reliance notes the trust anchors in which the paths of a verification end.
type reliance struct {
	trust *pki.Trust
	mu    sync.Mutex
	used  pki.Data
}

// note is for [ltv.Options].Relied.
func (r *reliance) note(used, _ pki.Data) {
	anchors := slices.DeleteFunc(slices.Clone(used.Certificates), func(c *pki.Certificate) bool { return !r.trust.Contains(c) })
	r.mu.Lock()
	defer r.mu.Unlock()
	r.used.Merge(pki.Data{Certificates: anchors})
}

func (r *reliance) anchors() (anchors []check.Anchor) {
	chosen := r.trust.Anchors()
	for _, c := range r.used.Certificates {
		a := check.Anchor{Name: c.Name(), SHA256: hex.EncodeToString(pki.SHA256.Sum(c.Raw)), Listed: !slices.ContainsFunc(chosen, c.Equal)}
		a.SelfIssued, a.Rehearsal = authority.Recognise(c)
		anchors = append(anchors, a)
	}
	slices.SortFunc(anchors, func(a, b check.Anchor) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.SHA256, b.SHA256))
	})
	return anchors
}
