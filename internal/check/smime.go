package check

import (
	"context"
	"io"

	"example.com/archived/internal/formats/smime"
	"example.com/archived/internal/pki/ltv"
)

var smimeFormat = format{
	kind:  smime.Kind,
	title: "S/MIME message",
	sniff: byHead(smime.Sniff),
	verify: func(ctx context.Context, in *input, o Options) (Report, error) {
		report, err := smime.Verify(ctx, in.r, in.size, o.Options)
		return Report{Report: report}, otherKindIf(err, smime.ErrNotSigned)
	},
	upgrade: func(ctx context.Context, w io.Writer, in *input, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
		result, err := smime.Upgrade(ctx, w, in.r, in.size, o)
		return result, otherKindIf(err, smime.ErrNotSigned)
	},
}
