package daemon

import (
	"context"

	"example.com/archived/internal/evidence/trees"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

// stampsPerLink is how many time-stamps a new link takes.
func (s *session) stampsPerLink() int {
	if s.settings.Seal.EvidenceRecords {
		return 2
	}
	return 1
}

// plantOwed ends a renewal run by giving a hash tree to each chain that has none.
func (s *session) plantOwed(ctx context.Context, sealer *integrity.Sealer, request RenewRequest, r *Renewal) error {
	if planter, ok := sealer.Planter.(*trees.Planter); ok && !request.DryRun {
		stamps, alerts, err := planter.CatchUp(ctx)
		r.Timestamps, r.Alerts = r.Timestamps+stamps, append(r.Alerts, alerts...)
		return err
	}
	if !request.DryRun || !s.settings.Seal.EvidenceRecords {
		return nil
	}
	r.Timestamps += r.Links
	rules := renew.Rules{Now: s.now(), Lead: sealer.Lead}
	return s.store.View(func(tx *store.Tx) error {
		for _, head := range trees.Owed(tx) {
			if !request.Force && !rules.Due(renew.ChainOf(tx, head, s.calendar).Plan) {
				r.Timestamps++
			}
		}
		return nil
	})
}
