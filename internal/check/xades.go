package check

import (
	"context"
	"io"

	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

var xadesFormat = format{
	kind:    xades.Kind,
	title:   "XML signature",
	sniff:   byHead(xades.Sniff),
	verify:  signed(verifyXML),
	upgrade: upgradeSigned(verifyXML, upgradeXML),
}

func verifyXML(ctx context.Context, r io.ReaderAt, size int64, o ltv.Options) (verdict.Report, error) {
	if err := mayBeSigned(r, size); err != nil {
		return verdict.Report{}, err
	}
	report, err := xades.Verify(ctx, r, size, o)
	return report, otherKindIf(err, xades.ErrNotSigned)
}

func upgradeXML(ctx context.Context, w io.Writer, r io.ReaderAt, size int64, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
	if err := mayBeSigned(r, size); err != nil {
		return ltv.UpgradeResult{}, err
	}
	result, err := xades.Upgrade(ctx, w, r, size, o)
	return result, otherKindIf(err, xades.ErrNotSigned)
}

// mayBeSigned returns errOtherKind for XML that cannot hold a signature, without parsing it.
func mayBeSigned(r io.ReaderAt, size int64) error {
	holds, err := xades.Holds(r, size)
	if err == nil && !holds {
		return errOtherKind
	}
	return err
}
