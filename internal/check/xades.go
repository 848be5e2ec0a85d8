package check

import (
	"context"
	"fmt"
	"io"

	"golang.org/x/sync/semaphore"

	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

var xadesFormat = format{
	kind:    xades.Kind,
	title:   "XML signature",
	sniff:   byHead(xades.Sniff),
	verify:  signed(verifyXML),
	upgrade: upgradeSigned(upgradeXML),
	collect: collectXML,
}

// The tree of an XML file can take 65 times its size. So the files from smallXML on that a process
// holds at once share xmlAtOnce bytes, and a larger one is held alone.
const (
	smallXML  = 256 << 10
	xmlAtOnce = 16 << 20
)

var heldXML = semaphore.NewWeighted(xmlAtOnce)

// makeRoom waits until an XML file of this size may be held.
func makeRoom(ctx context.Context, size int64) (done func(), err error) {
	if size < smallXML {
		return func() {}, nil
	}
	share := min(size, xmlAtOnce)
	return func() { heldXML.Release(share) }, heldXML.Acquire(ctx, share)
}

func verifyXML(ctx context.Context, r io.ReaderAt, size int64, o ltv.Options) (verdict.Report, error) {
	if err := mayBeSigned(r, size); err != nil {
		return verdict.Report{}, err
	}
	done, err := makeRoom(ctx, size)
	if err != nil {
		return verdict.Report{}, err
	}
	defer done()
	report, err := xades.Verify(ctx, r, size, o)
	return report, otherKindIf(err, xades.ErrNotSigned)
}

func upgradeXML(ctx context.Context, w io.Writer, r io.ReaderAt, size int64, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
	if err := mayBeSigned(r, size); err != nil {
		return ltv.UpgradeResult{}, err
	}
	done, err := makeRoom(ctx, size)
	if err != nil {
		return ltv.UpgradeResult{}, err
	}
	defer done()
	result, err := xades.Upgrade(ctx, w, r, size, o)
	if (verdict.Verdict{Reasons: result.Reasons}).Has(xades.CodeWrapper) {
		return ltv.UpgradeResult{}, fmt.Errorf("%w: %s", ErrNotUpgradable, result.Reasons[0].Message)
	}
	return result, otherKindIf(err, xades.ErrNotSigned)
}

// collectXML is for XML that wraps signatures, which is preserved as it is.
func collectXML(ctx context.Context, in *input, o ltv.CollectOptions) (ltv.Collection, error) {
	if err := mayBeSigned(in.r, in.size); err != nil {
		return ltv.Collection{}, err
	}
	done, err := makeRoom(ctx, in.size)
	if err != nil {
		return ltv.Collection{}, err
	}
	defer done()
	f, _, err := xades.Open(ctx, in.r, in.size, ltv.UpgradeOptions{Options: o.Options})
	if err != nil {
		return ltv.Collection{}, otherKindIf(err, xades.ErrNotSigned)
	} else if f == nil || !f.IsWrapper() {
		return ltv.Collection{}, ErrNothingToCollect
	}
	sigs, err := f.Signatures(ctx)
	if err != nil {
		return ltv.Collection{}, err
	}
	return ltv.Collect(ctx, o, sigs...)
}

// mayBeSigned returns errOtherKind for XML that cannot hold a signature, without parsing it.
func mayBeSigned(r io.ReaderAt, size int64) error {
	holds, err := xades.Holds(r, size)
	if err == nil && !holds {
		return errOtherKind
	}
	return err
}
