// Package asic verifies and upgrades Associated Signature Containers (ETSI EN 319 162-1, and
// TS 102 918 before it): ASiC-S and ASiC-E, with CAdES or XAdES signatures or with time-stamps.
//
// Every entry is accounted for: one that nothing covers is named in the report. An upgrade leaves
// alone whatever a signature, manifest or time-stamp covers. Start with [Verify] and [Upgrade].
package asic

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Kind is the [verdict.Report.Kind] of this format.
const Kind = "asic"

// Limits on one container, besides those of package zipfile.
const (
	// MaxProofs counts the signature files, time-stamp files and manifests.
	MaxProofs = 1000
	// maxStampings counts each container time-stamp once for every signature under it.
	maxStampings = 4000
)

// MediaTypePrefix starts the media types of both ASiC-S and ASiC-E.
const MediaTypePrefix = "application/vnd.etsi.asic-"

// Is reports whether a ZIP file is an ASiC container: by its signatures, or else by what it calls
// itself. Formats that keep signatures the same way, such as OpenDocument, count too.
func Is(a *zipfile.Archive) bool {
	return slices.ContainsFunc(a.Files(), func(e *zipfile.Entry) bool { return roleOf(e.Name).vouches() }) ||
		strings.HasPrefix(mediaType(a), MediaTypePrefix)
}

// mediaType returns what the entry "mimetype" says; nothing if it cannot be read.
func mediaType(a *zipfile.Archive) string {
	const longest = 256
	if e := a.Entry(mimetypeName); e != nil {
		if text, err := e.Head(longest); err == nil {
			return strings.TrimSpace(string(text))
		}
	}
	return ""
}

// Verify judges every signature and time-stamp of a container, with the validation data of all.
// An error for which [zipfile.Refusal] has no verdict means that the file could not be read.
func Verify(ctx context.Context, a *zipfile.Archive, opts ltv.Options) (verdict.Report, error) {
	c, err := open(ctx, a, ltv.UpgradeOptions{Options: opts})
	if err != nil {
		return verdict.Report{}, err
	}
	sigs, err := c.Signatures(ctx)
	if err != nil {
		return verdict.Report{}, err
	}
	report, err := ltv.Validate(ctx, c.opts.Options, sigs...)
	if err != nil {
		return verdict.Report{}, err
	}
	report.Kind = Kind
	return report, c.describe(&report)
}

// Upgrade takes every signature and time-stamp as far towards archive form as can be done now; see
// [ltv.Upgrade]. It writes a new version to w only if the result says that there is one.
func Upgrade(ctx context.Context, w io.Writer, a *zipfile.Archive, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
	c, err := open(ctx, a, o)
	if err != nil {
		return ltv.UpgradeResult{}, err
	}
	if sigs, err := c.Signatures(ctx); err != nil {
		return ltv.UpgradeResult{}, err
	} else if len(sigs) == 0 {
		var why verdict.Verdict
		why.Doubt("no-signature", "the container holds no signature and no time-stamp")
		return ltv.Refused(why), nil
	}
	result, err := ltv.Upgrade(ctx, c, c.opts)
	if err != nil || !result.Changed {
		return result, err
	}
	if err := c.write(ctx, w); err != nil {
		return ltv.UpgradeResult{}, fmt.Errorf("writing the upgraded container: %w", err)
	}
	return result, nil
}
