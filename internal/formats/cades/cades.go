// Package cades verifies, makes and upgrades CAdES signatures (ETSI TS 101 733, EN 319 122-1) of
// every level, and reports their conformance to the Slovak profiles.
//
// It computes digests and imprints over the stored bytes and leaves all questions of trust to
// package ltv. Content is streamed, and an upgrade only splices new bytes in.
// Start with [Verify], [Sign] and [Upgrade].
package cades

import (
	"context"
	"errors"
	"io"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Kind is the [verdict.Report.Kind] of this format.
const Kind = "cades"

// Limits on one file.
const (
	MaxSigners    = cms.MaxSigners // countersigners included
	MaxTimestamps = 1024
	// MaxCountersignatureDepth limits countersignatures of countersignatures.
	MaxCountersignatureDepth = 16
	// maxStampedBytes limits the number of time-stamps times the size of the file without its
	// content, since each time-stamp may cover all of that.
	maxStampedBytes = 8 << 30
)

const (
	idAA = "1.2.840.113549.1.9.16.2."

	oidSignatureStamp     = idAA + "14"
	oidPolicy             = idAA + "15"
	oidSignerLocation     = idAA + "17"
	oidSignerAttributes   = idAA + "18"
	oidContentStamp       = idAA + "20"
	oidCertificateRefs    = idAA + "21"
	oidRevocationRefs     = idAA + "22"
	oidSigAndRefsStamp    = idAA + "25"
	oidRefsOnlyStamp      = idAA + "26"
	oidArchiveV1          = idAA + "27"
	oidArchiveV2          = idAA + "48"
	oidInternalRecord     = idAA + "49"
	oidExternalRecord     = idAA + "50"
	oidLongTermValidation = "0.4.0.1733.2.2"
	oidArchiveV3          = "0.4.0.1733.2.4"
)

// Verify judges every signer of a signature in DER, BER, PEM or base64. A bad file is a verdict;
// an error means that r or a detached content could not be read, or that ctx ended.
func Verify(ctx context.Context, r io.ReaderAt, size int64, opts ltv.Options) (verdict.Report, error) {
	report := verdict.Report{At: opts.At}
	f, err := open(ctx, r, size, opts)
	if err == nil {
		report, err = f.validate(opts)
	} else if refusal, ok := refuse(err); ok {
		report.Verdict, err = refusal, nil
	}
	report.Kind = Kind
	return report, err
}

func (f *file) validate(opts ltv.Options) (verdict.Report, error) {
	report, err := ltv.Validate(f.ctx, opts, f.signatures()...)
	if err != nil {
		return report, err
	}
	stray, err := f.sd.HasStrayData()
	if stray {
		report.Doubt("unsigned-parts", "the file holds other data around the signature; nothing covers it, yet another program may show it as the document")
	}
	return report, err
}

// refuse turns an error that is the file's fault into a verdict.
func refuse(err error) (v verdict.Verdict, ok bool) {
	switch {
	case errors.Is(err, cms.ErrMalformed):
		v.Fail("malformed", "%v", err)
	case errors.Is(err, cms.ErrUnsupported):
		v.Doubt("unsupported", "%v", err)
	}
	return v, len(v.Reasons) > 0
}
