package upgrade

import (
	"slices"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/store"
)

const (
	day = 24 * time.Hour
	// maxPause is the longest wait between tries for a signature that lacks something.
	maxPause = 7 * day
	// seekStatusFor is how long after its arrival a verdict that lacks revocation data is revised,
	// where no upgrade is under way that would do so anyway.
	seekStatusFor = 30 * day
	// maxFailures is how often the service tries an upgrade that fails, which may cost time-stamps.
	maxFailures = 3
)

// eager holds the documents that wait for a trust service or a damaged file. A run by hand tries
// them at once, since whoever starts it may know that the fault is mended.
var eager = store.NewNotes[store.ID]("eager")

// due returns the documents to be looked at, in the order of arrival.
func (k *Keeper) due(tx *store.Tx, now time.Time) []store.ID {
	var ids []store.ID
	for id, next := range tx.Scheduled() {
		if next.After(now) {
			break
		}
		ids = append(ids, id)
	}
	if !k.Scheduled {
		for _, id := range eager.All(tx, "") {
			ids = append(ids, id)
		}
	}
	if last, ok := ceilings.Get(tx, ceilingKey); ok && last.Settings == k.TSASettings {
		k.ceiling = &last
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// awaitsSeal reports whether a document's upgrade must let the sealing of its newest file go first,
// also in a budget of time-stamps. It stays due meanwhile.
func awaitsSeal(tx *store.Tx, id store.ID) bool {
	o, e := tx.Object(id), tx.Examination(id)
	return o != nil && e != nil && e.Kind != kindCard && slices.ContainsFunc(append(tx.Versions(o), o), func(o *store.Object) bool { return o.Link == 0 })
}

func nextDue(tx *store.Tx, after time.Time) time.Time {
	for _, next := range tx.Scheduled() {
		if next.After(after) {
			return next
		}
	}
	return time.Time{}
}

// postpone returns the documents that are worth a look. Once the time-stamp authority has refused,
// those that already wait for it are not: a long queue would be read again for each token granted.
func (k *Keeper) postpone(ids []store.ID) (rest []store.ID, err error) {
	if k.tsaDown == nil || k.newBasis {
		return ids, nil
	}
	err = k.Archive.Update(func(tx *store.Tx) error {
		for _, id := range ids {
			if e := tx.Examination(id); e != nil && slices.Contains(e.Obstacles, codeTSAFailed) {
				tx.Reschedule(id, k.tsaDown.until)
				k.result.Waiting++
			} else {
				rest = append(rest, id)
			}
		}
		return nil
	})
	return rest, err
}

// nextLook returns when a signed document is next due; zero for never.
func (k *Keeper) nextLook(d *document) (next time.Time) {
	now, p := k.Now(), d.progress
	if k.Enabled && k.RenewSignatures && !p.Deadline.IsZero() {
		next = latest(p.Deadline.Time.Add(-k.Lead), now.Add(time.Hour))
	}
	switch {
	case p.State == ltv.Waiting && !p.RetryAt.IsZero():
		if retry := latest(p.RetryAt, now.Add(k.pause(d))); k.rules().Due(p.Deadline) {
			next = retry
		} else {
			next = earliest(next, retry)
		}
	case d.contentDamaged:
		next = earliest(next, now.Add(day))
	case p.State == ltv.Waiting: // for content, whose arrival makes it due
		next = time.Time{}
	case d.lacksStatus() && now.Sub(d.original.Stored) < seekStatusFor:
		next = earliest(next, now.Add(max(time.Hour, k.pause(d))))
	}
	return next
}

// pause grows with the time for which nothing has changed, but not so that the document's end is missed.
func (k *Keeper) pause(d *document) time.Duration {
	if d.before == nil || len(d.added) > 0 {
		return time.Second
	}
	now := k.Now()
	pause := min(now.Sub(d.before.At)/4, maxPause)
	if end := d.report.ProtectedUntil; end.Time.After(now) {
		pause = min(pause, end.Time.Sub(now)/4)
	}
	return max(pause, time.Second)
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// earliest takes zero for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Forecast says what Run would do if every trust service answered.
func (k *Keeper) Forecast() (Result, error) {
	return store.Read(k.Archive, func(tx *store.Tx) (r Result) {
		for _, id := range k.due(tx, k.Now()) {
			if e := tx.Examination(id); e != nil && k.stampsDue(e) > 0 {
				r.Upgraded, r.Timestamps = r.Upgraded+1, r.Timestamps+k.stampsDue(e)*e.Signers
			}
		}
		return r
	})
}

// stampsDue returns how many time-stamps each signer of a document can take now.
func (k *Keeper) stampsDue(e *store.Examination) int {
	switch {
	case !k.Enabled || !check.Upgradable(e.Kind) || e.Step == "" || !e.Intact:
	case k.renewalDue(e) && k.renewalHelps(e):
		return 1
	case e.State == string(ltv.Impossible) || e.Step == string(ltv.StepArchived):
	case e.Step == string(ltv.StepSigned) && k.Upgrade.Grace == 0:
		return 2
	case e.Step == string(ltv.StepSigned):
		return 1
	case slices.Contains(e.Obstacles, pki.CodeNoAnchor):
	case !slices.Contains(e.Obstacles, pki.CodeStaleStatus) || !e.Next.After(k.Now()):
		return 1
	}
	return 0
}
