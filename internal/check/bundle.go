package check

import (
	"context"

	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/verdict"
)

const (
	// KindBundle is the kind of an evidence bundle.
	KindBundle = "bundle"
	// BundleManifest is the entry by which a ZIP file is known as a bundle.
	BundleManifest = "archived-bundle.json"
)

var bundleFormat = format{kind: KindBundle, title: "evidence bundle", sniff: byHead(zipfile.Sniff), verify: verifyBundle}

func verifyBundle(ctx context.Context, in *input, o Options) (Report, error) {
	bundle, err := zipfile.Open(in.r, in.size)
	if bundle == nil || bundle.Entry(BundleManifest) == nil {
		return Report{}, errOtherKind
	}
	var r Report
	switch {
	case err != nil:
	case o.Bundle == nil:
		r = doubtful("not-judged", "an evidence bundle is judged only by `archived check`")
	default:
		r, err = o.Bundle(ctx, bundle, o.Options)
	}
	if refusal, refused := zipfile.Refusal(err); refused {
		return Report{Report: verdict.Report{Verdict: refusal}}, nil
	}
	return r, err
}
