package check

import (
	"context"

	"example.com/archived/internal/formats/pades"
	"example.com/archived/internal/pki/ltv"
)

var padesFormat = format{
	kind:  pades.Kind,
	title: "signed PDF",
	sniff: byHead(pades.Sniff),
	verify: func(ctx context.Context, in *input, o Options) (Report, error) {
		report, err := pades.Verify(ctx, in.r, in.size, o.Options)
		return Report{Report: report}, otherKindIf(err, pades.ErrUnsigned)
	},
	collect: func(ctx context.Context, in *input, o ltv.CollectOptions) (ltv.Collection, error) {
		collection, err := pades.Collect(ctx, in.r, in.size, o)
		return collection, otherKindIf(err, pades.ErrUnsigned)
	},
}
