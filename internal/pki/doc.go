// Package pki reads certificates, CRLs and OCSP responses of any age, verifies signatures by
// their algorithm identifier, and validates certification paths at a given time (RFC 5280).
//
// It never reads the clock or the network: time is an argument, and missing data comes from a
// [Source]. What it does not understand it never accepts. Parsed values are immutable and may be
// shared between goroutines. Start with [ParseCertificate] and [Validator].
package pki

import "errors"

// The two ways in which a signature check fails. The first is evidence that something was
// altered; the second is no evidence of anything.
var (
	ErrMismatch    = errors.New("the signature does not match")
	ErrUnsupported = errors.New("not supported")
)
