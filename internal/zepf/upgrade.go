package zepf

import (
	"context"
	"errors"
	"io"
	"time"

	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// retryInterval is how long a signature waits whose upgrade failed after another's succeeded.
const retryInterval = time.Hour

// Upgrade takes the signatures as far towards archive form as can be done now; see [ltv.Upgrade].
// One that another signature or an integrity signature covers must keep its bytes, and lasts as long
// as that does. A new version is written to w only if the result says that there is one.
func (c *Container) Upgrade(ctx context.Context, w io.Writer, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
	if o.Clock == nil {
		return ltv.UpgradeResult{}, errors.New("an upgrade needs a clock")
	}
	o.Options = c.Options(o.Options)
	if err := c.markSigned(ctx, o.Options); err != nil {
		return ltv.UpgradeResult{}, err
	}
	out := &rewrite{ctx: ctx, zip: zipfile.NewWriter(w), rest: c.archive.Entries, now: o.Clock}
	var signers []ltv.Progress
	var kept verdict.Verdict
	tokens := 0
	for _, m := range c.Members {
		if m.format == nil {
			continue
		} else if m.signed || m.Sealed {
			kept.Note("kept-as-covered", "%s is left as it is, because another signature in the container covers its bytes", m)
			continue
		}
		result, err := c.upgrade(ctx, out.replacing(m.Entry), m, o)
		if err != nil && (tokens == 0 || out.open == m.Entry || ctx.Err() != nil) {
			return ltv.UpgradeResult{}, err
		} else if err != nil { // keep the time-stamps that were paid for
			result.Progress = ltv.Progress{Step: ltv.StepSigned, State: ltv.Waiting, RetryAt: o.Clock().Add(retryInterval),
				Reasons: []verdict.Reason{{Code: "upgrade-failed", Message: m.String() + ": " + err.Error()}}}
		}
		if len(result.Signers) == 0 {
			result.Signers = []ltv.Progress{result.Progress}
		}
		signers, tokens = append(signers, result.Signers...), tokens+result.Timestamps
	}
	if len(signers) == 0 {
		kept.Doubt("no-signature", "the container holds no signature that can be extended")
		return ltv.Refused(kept), nil
	}
	result := ltv.Sum(signers, tokens)
	if result.Reasons = append(result.Reasons, kept.Reasons...); !result.Changed {
		return result, nil
	}
	if err := out.copyUntil(nil); err != nil {
		return ltv.UpgradeResult{}, err
	}
	return result, out.zip.Close(c.archive.Comment)
}

// markSigned finds the signatures that others cover.
func (c *Container) markSigned(ctx context.Context, opts ltv.Options) error {
	signatures := c.having(verdict.RoleSignature)
	if len(signatures)+len(c.having(verdict.RoleIntegrity)) < 2 {
		return nil
	}
	for _, m := range signatures {
		if _, err := c.verify(ctx, m, ltv.Options{Data: opts.Data, Content: opts.Content}); err != nil {
			return err
		}
	}
	return nil
}

func (c *Container) upgrade(ctx context.Context, w io.Writer, m *Member, o ltv.UpgradeOptions) (result ltv.UpgradeResult, err error) {
	if o.Options, err = c.withContent(ctx, m, o.Options); err != nil {
		return result, err
	}
	r, err := m.ReaderAt()
	if err != nil {
		return result, err
	}
	if result, err = m.format.upgrade(ctx, w, r, m.Size, o); errors.Is(err, xades.ErrNotSigned) {
		return ltv.Refused(m.hollow()), nil
	}
	return result, err
}

// rewrite writes a new version of a container, but nothing until an entry has changed. A signature
// with a large document attached so goes straight through.
type rewrite struct {
	ctx context.Context
	zip *zipfile.Writer
	now func() time.Time
	// rest are the entries not yet written; open is the one whose new bytes go to to.
	rest []*zipfile.Entry
	open *zipfile.Entry
	to   io.Writer
}

// copyUntil copies the entries before e; all of them for nil.
func (r *rewrite) copyUntil(e *zipfile.Entry) error {
	for ; len(r.rest) > 0 && r.rest[0] != e; r.rest = r.rest[1:] {
		if err := r.zip.Copy(r.ctx, r.rest[0]); err != nil {
			return err
		}
	}
	return nil
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// replacing returns the writer for new bytes of e. If it gets none, e is copied.
func (r *rewrite) replacing(e *zipfile.Entry) io.Writer {
	return writerFunc(func(p []byte) (n int, err error) {
		if r.open != e {
			r.open = e
			if err := r.copyUntil(e); err != nil {
				return 0, err
			}
			if r.to, err = r.zip.Replace(e, r.now()); err != nil {
				return 0, err
			}
			r.rest = r.rest[1:]
		}
		return r.to.Write(p)
	})
}
