// Package verdict holds the answers that every verifier gives: a three-valued status with its
// reasons (ETSI EN 319 102-1, clause 5.1.3), and the report that `archived check` prints.
// The JSON names here are a public interface. Start with [Verdict] and [Report].
package verdict

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// Status is valid, invalid or indeterminate. The zero value is Indeterminate, so a check that
// never ran cannot pass.
type Status uint8

// The three answers.
const (
	Indeterminate Status = iota
	Valid
	Invalid
)

var statusNames = []string{"indeterminate", "valid", "invalid"}

func (s Status) String() string { return statusNames[s] }

// MarshalText writes the status as its name.
func (s Status) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads a name written by MarshalText.
func (s *Status) UnmarshalText(text []byte) error {
	i := slices.Index(statusNames, string(text))
	if i < 0 {
		return fmt.Errorf("unknown verdict %q", text)
	}
	*s = Status(i)
	return nil
}

// worst returns the less favourable status: invalid before indeterminate before valid.
func worst(a, b Status) Status {
	switch {
	case a == Invalid || b == Invalid:
		return Invalid
	case a == Valid && b == Valid:
		return Valid
	}
	return Indeterminate
}

// Reason is one finding: a stable code such as "no-trust-anchor", and a sentence for a person.
type Reason struct {
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Verdict is a status with every finding behind it. Reasons may accompany Valid.
type Verdict struct {
	Status  Status   `json:"verdict"`
	Reasons []Reason `json:"reasons,omitempty"`
}

// Pass returns a valid verdict, which later findings can only worsen.
func Pass() Verdict { return Verdict{Status: Valid} }

// Note records a finding that leaves the status as it is.
func (v *Verdict) Note(code, format string, args ...any) {
	v.add(Valid, Reason{code, fmt.Sprintf(format, args...)})
}

// Doubt records a finding that rules out Valid.
func (v *Verdict) Doubt(code, format string, args ...any) {
	v.add(Indeterminate, Reason{code, fmt.Sprintf(format, args...)})
}

// Fail records a finding that makes the verdict Invalid.
func (v *Verdict) Fail(code, format string, args ...any) {
	v.add(Invalid, Reason{code, fmt.Sprintf(format, args...)})
}

// Merge takes over the reasons of other, and its status if that is worse.
func (v *Verdict) Merge(other Verdict) { v.add(other.Status, other.Reasons...) }

// briefReasons is how many reasons of one code [Verdict.MergeBriefly] keeps.
const briefReasons = 20

// MergeBriefly is Merge for summing up thousands of verdicts: it keeps only the first reasons of
// each code, and then one that says there are more.
func (v *Verdict) MergeBriefly(other Verdict) {
	v.add(other.Status)
	for _, r := range other.Reasons {
		same := 0
		for _, held := range v.Reasons {
			if held.Code == r.Code {
				same++
			}
		}
		if same >= briefReasons && !slices.Contains(v.Reasons, r) {
			r.Message = "and more of this kind"
		}
		v.add(Valid, r)
	}
}

// Has reports whether a reason with this code was recorded.
func (v Verdict) Has(code string) bool {
	return slices.ContainsFunc(v.Reasons, func(r Reason) bool { return r.Code == code })
}

func (v *Verdict) add(status Status, reasons ...Reason) {
	v.Status = worst(v.Status, status)
	for _, r := range reasons {
		if !slices.Contains(v.Reasons, r) {
			// Verdicts are copied by value; clipping keeps copies from sharing new reasons.
			v.Reasons = append(slices.Clip(v.Reasons), r)
		}
	}
}

// Causes of a [Deadline].
const (
	CauseSigner    = "signer-certificate"
	CauseTSA       = "tsa-certificate"
	CauseHash      = "hash-algorithm"
	CauseSignature = "signature-algorithm"
	CauseStatus    = "revocation-data"
	CausePolicy    = "policy"
	CauseRevoked   = "revoked-certificate"
)

// Deadline is the time at which a proof ends, with what ends it. The zero value never comes.
type Deadline struct {
	Time  time.Time `json:"time"`
	Cause string    `json:"cause"`
	// Subject names the certificate, algorithm or policy that ends.
	Subject string `json:"subject"`
}

// IsZero reports whether no end is known.
func (d Deadline) IsZero() bool { return d.Time.IsZero() }

var causeTexts = map[string]string{
	CauseSigner:    "the signer's certificate or its path",
	CauseTSA:       "the time-stamp authority's certificate or its path",
	CauseHash:      "a hash algorithm",
	CauseSignature: "a signature algorithm",
	CausePolicy:    "the signature policy",
	CauseRevoked:   "a revoked certificate",
}

// Why says in words what ends.
func (d Deadline) Why() string {
	return fmt.Sprintf("the end of %s (%s)", cmp.Or(causeTexts[d.Cause], d.Cause), d.Subject)
}

// Describe gives the day and the cause, to stand in a sentence.
func (d Deadline) Describe() string { return d.Time.UTC().Format(time.DateOnly) + ", " + d.Why() }

// Earlier returns whichever deadline comes first; d on a tie.
func (d Deadline) Earlier(other Deadline) Deadline {
	if d.IsZero() || !other.IsZero() && other.Time.Before(d.Time) {
		return other
	}
	return d
}
