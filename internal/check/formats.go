package check

import (
	"context"
	"errors"
	"io"
	"slices"

	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// KindUnknown is the kind of a file that no format claims.
const KindUnknown = "unknown"

// formats is tried in order, so a special kind stands before the general one that it is a case of.
// Each entry is defined in a file of its own.
var formats = []format{
	bundleFormat,
	asicFormat,
	zepfFormat,
	unopenedZIPFormat,
	integrityFormat,
	policyFormat,
	cadesFormat,
	ersFormat,
	cardFormat,
	trustListFormat,
	xadesFormat,
	smimeFormat,
	pgpFormat,
	padesFormat, // last: a container that holds a PDF may have its header near the start
}

// format is one kind of file.
type format struct {
	kind string
	// caseOf, if set, is the general kind that has the same sniff. A crash is reported under it.
	caseOf string
	// title names the kind for a person.
	title string
	// sniff says whether the file could be of this kind. It runs on every file that enters an
	// archive, so it must be quick; head is the first HeadSize bytes.
	sniff func(head []byte, size int64) bool
	// verify returns errOtherKind if a closer look shows that sniff was wrong. Any other error
	// means that something could not be read; a malformed file is a report.
	verify func(ctx context.Context, in *input, o Options) (Report, error)
	// upgrade is nil for a kind that has no archive form. It too may return errOtherKind.
	upgrade func(ctx context.Context, w io.Writer, in *input, o ltv.UpgradeOptions) (ltv.UpgradeResult, error)
	// collect is for a kind whose validation data is kept beside it. It too may return errOtherKind.
	collect func(ctx context.Context, in *input, o ltv.CollectOptions) (ltv.Collection, error)
}

type (
	verifier func(ctx context.Context, r io.ReaderAt, size int64, o ltv.Options) (verdict.Report, error)
	upgrader func(ctx context.Context, w io.Writer, r io.ReaderAt, size int64, o ltv.UpgradeOptions) (ltv.UpgradeResult, error)
)

var errOtherKind = errors.New("not of this kind")

// otherKindIf turns a package's own word for "not mine" into errOtherKind.
func otherKindIf(err, notMine error) error {
	if errors.Is(err, notMine) {
		return errOtherKind
	}
	return err
}

// byHead adapts a test that has no use for the size.
func byHead(sniff func(head []byte) bool) func([]byte, int64) bool {
	return func(head []byte, _ int64) bool { return sniff(head) }
}

// signed adapts the verifier of a signature format, which may need detached content.
func signed(verify verifier) func(context.Context, *input, Options) (Report, error) {
	return func(ctx context.Context, in *input, o Options) (Report, error) {
		report, err := in.verifyWithNeighbours(ctx, verify, o.Options)
		return Report{Report: report}, err
	}
}

// upgradeSigned adapts the upgrader of a signature format.
func upgradeSigned(upgrade upgrader) func(context.Context, io.Writer, *input, ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
	return func(ctx context.Context, w io.Writer, in *input, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
		return upgrade(ctx, w, in.r, in.size, o)
	}
}

// Upgradable reports whether an archive extends files of this kind with [Upgrade]. An integrity
// signature is not among them, since a later list may name its bytes; nor is a trusted list, since
// each of its frequent issues would cost time-stamps.
func Upgradable(kind string) bool {
	return kind != integrityFormat.kind && kind != trustListFormat.kind && slices.ContainsFunc(formats, func(f format) bool { return f.kind == kind && f.upgrade != nil })
}

// Collects reports whether [Collect], and not [Upgrade], is what preserves the file of this report.
func Collects(r Report) bool {
	return slices.ContainsFunc(formats, func(f format) bool {
		return f.kind == r.Kind && f.collect != nil && (f.upgrade == nil || r.Has(xades.CodeWrapper))
	})
}

// Kinds lists every kind that a report can have.
func Kinds() []string {
	kinds := []string{KindUnknown}
	for _, f := range formats {
		kinds = append(kinds, f.kind)
	}
	slices.Sort(kinds)
	return slices.Compact(kinds)
}
