package tsp

import (
	"fmt"
	"strings"

	"example.com/archived/internal/ber"
)

// failureNames are the bits of PKIFailureInfo (RFC 3161, Section 2.4.2).
var failureNames = [...]string{
	0: "badAlg", 2: "badRequest", 5: "badDataFormat", 14: "timeNotAvailable", 15: "unacceptedPolicy",
	16: "unacceptedExtension", 17: "addInfoNotAvailable", 25: "systemFailure",
}

// RefusedError is an authority's answer that it grants no token.
type RefusedError struct {
	Status  int
	Text    string // the authority's own words
	Failure string // such as "badAlg"; empty if none is given
}

func (e *RefusedError) Error() string {
	message := fmt.Sprintf("the request was refused with status %d", e.Status)
	if e.Failure != "" {
		message += " (" + e.Failure + ")"
	}
	if e.Text != "" {
		message += fmt.Sprintf(": %.200q", e.Text)
	}
	return message
}

// ParseResponse reads a TimeStampResp and returns its token, unchecked, or a [*RefusedError].
func ParseResponse(der []byte) (*Token, error) {
	const granted, grantedWithMods = 0, 1
	r := ber.NewReader(der).Enter(ber.Sequence)
	status := r.Enter(ber.Sequence)
	if code := status.Int(); r.Err() == nil && code != granted && code != grantedWithMods {
		return nil, readRefusal(code, status)
	}
	token := r.Next(ber.Sequence)
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("not a time-stamp response: %w", err)
	}
	return Parse(token.Raw)
}

func readRefusal(code int, r *ber.Reader) *RefusedError {
	var texts, failures []string
	for in := r.Inside(r.Optional(ber.Sequence)); in.More(); {
		texts = append(texts, in.Text())
	}
	bits := r.Bits()
	for bit, name := range failureNames {
		if name != "" && bit/8 < len(bits) && bits[bit/8]&(0x80>>(bit%8)) != 0 {
			failures = append(failures, name)
		}
	}
	return &RefusedError{code, strings.Join(texts, "; "), strings.Join(failures, ", ")}
}
