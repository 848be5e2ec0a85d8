package verdict

import (
	"fmt"
	"slices"
)

// Profile says whether a signature conforms to one profile, such as NBÚ form A.2.
type Profile struct {
	Name     string    `json:"name"`
	Conforms bool      `json:"conforms"`
	Findings []Finding `json:"findings,omitempty"`
}

// Finding is one departure from a profile, with the clause of the profile that it breaks.
type Finding struct {
	Clause  string `json:"clause"`
	Message string `json:"message"`
}

// Find records a departure from the profile.
func (p *Profile) Find(clause, format string, args ...any) {
	p.Conforms, p.Findings = false, append(p.Findings, Finding{clause, fmt.Sprintf(format, args...)})
}

// maxFindings limits what Require records on one profile.
const maxFindings = 64

// Require records a departure unless ok. One that is on record already is not repeated.
func (p *Profile) Require(ok bool, clause, format string, args ...any) {
	if !ok && len(p.Findings) < maxFindings && !slices.Contains(p.Findings, Finding{clause, fmt.Sprintf(format, args...)}) {
		p.Find(clause, format, args...)
	}
}
