package check

import (
	"context"
	"io"
	"regexp"

	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/zepf"
)

// zepfStart matches a ZIP file whose first entry has a name of ZEPf.
var zepfStart = regexp.MustCompile(`(?i)[DSMA]\d{14}Z`)

var zepfFormat = container{
	kind:  zepf.Kind,
	title: "ZEPf container",
	resembles: func(head []byte, a *zipfile.Archive) bool {
		const firstName = 64
		return zepfStart.Match(head[:min(len(head), firstName)]) || a != nil && zepf.Named(a)
	},
	verify: verifyZEPf,
	upgrade: func(ctx context.Context, w io.Writer, a *zipfile.Archive, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
		c, _, err := readZEPf(ctx, a)
		if err != nil {
			return ltv.UpgradeResult{}, err
		}
		return c.Upgrade(ctx, w, o)
	},
}.format()

func readZEPf(ctx context.Context, a *zipfile.Archive) (*zepf.Container, *zepfLists, error) {
	c, err := zepf.Read(ctx, a)
	if err != nil {
		return nil, nil, otherKindIf(err, zepf.ErrNotZEPf)
	}
	lists, err := readLists(ctx, c)
	return c, lists, err
}

func verifyZEPf(ctx context.Context, a *zipfile.Archive, o Options) (r Report, err error) {
	c, lists, err := readZEPf(ctx, a)
	if err != nil {
		return r, err
	}
	chains, files, err := lists.verify(ctx, c.Options(o.Options))
	if err != nil {
		return r, err
	}
	if r.Report, err = c.Verify(ctx, o.Options, chains); err != nil {
		return r, err
	}
	// The container also keeps the validation data of formats that cannot hold their own (clause 5.3).
	r.Files, o.Options = files, c.Options(o.Options)
	if o.examine != nil {
		err = o.examine(ctx, &r.Report, a, o)
	}
	return r, err
}
