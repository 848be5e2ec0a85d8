package check

import (
	"bytes"
	"context"
	"io"

	"example.com/archived/internal/formats/asic"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/ltv"
)

var asicFormat = container{
	kind:  asic.Kind,
	title: "ASiC container",
	resembles: func(head []byte, a *zipfile.Archive) bool {
		return bytes.Contains(head, []byte("mimetype"+asic.MediaTypePrefix)) || a != nil && asic.Is(a)
	},
	verify: func(ctx context.Context, a *zipfile.Archive, o Options) (Report, error) {
		if !asic.Is(a) {
			return Report{}, errOtherKind
		}
		report, err := asic.Verify(ctx, a, o.Options)
		if err == nil && o.examine != nil {
			err = o.examine(ctx, &report, a, o)
		}
		return Report{Report: report}, err
	},
	upgrade: func(ctx context.Context, w io.Writer, a *zipfile.Archive, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
		if !asic.Is(a) {
			return ltv.UpgradeResult{}, errOtherKind
		}
		return asic.Upgrade(ctx, w, a, o)
	},
}.format()
