package check

import (
	"context"

	"example.com/archived/internal/formats/smime"
)

var smimeFormat = format{
	kind:  "smime",
	title: "S/MIME message",
	sniff: byHead(smime.Sniff),
	verify: func(ctx context.Context, in *input, o Options) (Report, error) {
		report, err := smime.Verify(ctx, in.r, in.size, o.Options)
		return Report{Report: report}, otherKindIf(err, smime.ErrNotSigned)
	},
}
