package verdict

// Integrity is the outcome of the computations on a signature, before any question of trust.
// The zero value is indeterminate and not intact.
type Integrity struct {
	Verdict
	// Intact is true when every digest and signature value was computed and matches.
	Intact bool
}

// Sound returns a valid and intact outcome, which later findings can only worsen.
func Sound() Integrity { return Integrity{Pass(), true} }

// Break records that a digest or signature value does not match.
func (i *Integrity) Break(code, format string, args ...any) {
	i.Intact = false
	i.Fail(code, format, args...)
}

// Skip records that a digest or signature value could not be computed.
func (i *Integrity) Skip(code, format string, args ...any) {
	i.Intact = false
	i.Doubt(code, format, args...)
}

// Join takes over the findings of other.
func (i *Integrity) Join(other Integrity) {
	i.Intact = i.Intact && other.Intact
	i.Merge(other.Verdict)
}
