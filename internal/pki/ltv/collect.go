package ltv

import (
	"context"
	"time"

	"example.com/archived/internal/pki"
)

// CollectOptions are the circumstances of [Collect]. Options.At is the present.
type CollectOptions struct {
	Options
	// Sealed is the time of the outside time-stamp that covers the file, which stands in for a
	// signature's own if it has none. Zero asks only for a status that is current.
	Sealed time.Time
	// Grace is as in [UpgradeOptions].
	Grace time.Duration
}

// Collection is the validation data for a file that cannot take it in.
type Collection struct {
	// Progress says what is missing and when to try again. With Waiting or Impossible, Data is still
	// all that could be had.
	Progress
	// Data holds the paths and the revocation data of the signers and time-stamp authorities, less
	// what the file holds itself.
	Data pki.Data
}

// Collect gathers what sigs need to be judged offline, to be kept beside their file (NBÚ, Formáty
// zaručených elektronických podpisov 3.0, clause 5.3). The only error is that of ctx.
func Collect(ctx context.Context, o CollectOptions, sigs ...*Signature) (Collection, error) {
	o.IgnorePolicy = true
	u := &upgrade{ctx: ctx, sigs: sigs, sealed: o.Sealed, UpgradeOptions: UpgradeOptions{
		Options: o.Options, Clock: func() time.Time { return o.At }, Grace: o.Grace, Renew: true,
	}}
	var (
		data, held pki.Data
		signers    []Progress
	)
	for _, j := range u.judge(o.Data, o.Source) {
		t := task{judged: j, original: j.input}
		u.decide(&t)
		t.Step, t.Deadline = stepOf(j.input), u.deadline(j)
		signers = append(signers, t.Progress)
		evidence := j.evidence()
		data.Merge(append(evidence.Stamps, evidence.Signer)...)
		held.Merge(j.input.Held())
	}
	return Collection{Sum(signers, 0).Progress, data.Without(held)}, ctx.Err()
}
