package pki

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"example.com/archived/internal/pki/verdict"
)

// Limits on the work that one file can cause.
const (
	// MaxPathLength is the most certificates in a path, the anchor included.
	MaxPathLength = 12
	// maxPaths is how many paths are kept for one certificate.
	maxPaths = 16
	// maxSearchSteps is how many possible issuers are tried in building them.
	maxSearchSteps = 512
	// maxSignatureChecks is how many different signatures one Validator checks.
	maxSignatureChecks = 1024
)

// Codes of the reasons that a [Validator] gives.
const (
	CodeNoAnchor    = "no-trust-anchor"
	CodeSignature   = "certificate-signature"
	CodeConstraints = "chain-constraints"
	CodeExpired     = "certificate-expired"
	CodeNotYetValid = "certificate-not-yet-valid"
	CodeRevoked     = "certificate-revoked"
	CodeOnHold      = "certificate-on-hold"
	CodeNoStatus    = "no-revocation-data"
	CodeStaleStatus = "revocation-data-too-old"
	CodeTooComplex  = "too-complex"
)

// Validator builds and checks paths, and finds revocation status, from a set of anchors and a
// pool of untrusted data. It remembers its results, so make one for each file and do not share it
// between goroutines. Start with [Validator.Validate], or with [Validator.Path] and
// [Validator.Statuses] to judge at times of your own.
type Validator struct {
	trust     *Trust
	data      Data
	bySubject map[string][]*Certificate
	byKeyID   map[string][]*Certificate // made when an OCSP response first needs it

	checked  map[[2]fingerprint]error
	paths    map[fingerprint]*search
	verdicts map[fingerprint]checkedPath
	statuses map[string]statusResult
	// pending lists the certificates whose status is being worked out, to cut cycles.
	pending []*Certificate
	// cuts counts the cycles cut; steps counts the work spent on the question in hand.
	cuts, steps int
	// exhausted is set once a limit has made the validator pass over data.
	exhausted bool
}

type checkedPath struct {
	path    Path
	verdict verdict.Verdict
}

// NewValidator returns a validator of paths to the given anchors.
func NewValidator(trust *Trust, data Data) *Validator {
	v := &Validator{trust: trust, bySubject: map[string][]*Certificate{}, checked: map[[2]fingerprint]error{}}
	v.forget()
	v.Add(data)
	return v
}

func (v *Validator) forget() {
	v.byKeyID = nil
	v.paths, v.verdicts, v.statuses = map[fingerprint]*search{}, map[fingerprint]checkedPath{}, map[string]statusResult{}
}

// Add puts more data in the pool, with the certificates inside its OCSP responses.
func (v *Validator) Add(data Data) {
	data.Certificates = slices.Clip(data.Certificates)
	for _, o := range data.OCSP {
		data.Certificates = append(data.Certificates, o.Certificates...)
	}
	if data = data.Without(v.data); data.Len() == 0 {
		return
	}
	for _, c := range data.Certificates {
		v.bySubject[c.Subject.key] = append(v.bySubject[c.Subject.key], c)
	}
	v.data.Merge(data)
	v.forget()
}

// Data returns the pool.
func (v *Validator) Data() Data { return v.data }

// named returns the anchors and then the other certificates with this subject. Within each, those
// whose key identifier fits come first; it is a hint only, since some CAs got it wrong.
func (v *Validator) named(subject Name, keyID []byte) []*Certificate {
	all := union(v.trust.named(subject), v.bySubject[subject.key])
	if len(all) < 2 {
		return all
	}
	rank := func(c *Certificate) (rank int) {
		if keyID != nil && !bytes.Equal(keyID, c.SubjectKeyID) {
			rank += 2
		}
		if !v.trust.Contains(c) {
			rank++
		}
		return rank
	}
	all = slices.Clone(all)
	slices.SortStableFunc(all, func(a, b *Certificate) int { return cmp.Compare(rank(a), rank(b)) })
	return all
}

var errTooComplex = errors.New("there are too many signatures to check")

// verify checks the signature on an object, within the validator's budget.
func (v *Validator) verify(s *signed, key *PublicKey) error {
	pair := [2]fingerprint{s.id, key.id}
	err, known := v.checked[pair]
	switch {
	case known:
	case len(v.checked) >= maxSignatureChecks:
		v.exhausted, err = true, errTooComplex
	default:
		err = s.VerifyWith(key)
		v.checked[pair] = err
	}
	return err
}

// Key returns the public key of c, with the DSA parameters that it may inherit from its issuer
// (RFC 5280, Section 6.1.4, step e). Anyone can make up an issuer whose key fits the signature on c,
// with parameters that give the private key away. So none are inherited unless all issuers agree.
func (v *Validator) Key(c *Certificate) *PublicKey {
	steps := MaxPathLength
	return v.key(c, &steps)
}

func (v *Validator) key(c *Certificate, steps *int) *PublicKey {
	if !c.PublicKey.lacksParameters() {
		return c.PublicKey
	}
	var from *PublicKey
	for _, issuer := range v.named(c.Issuer, c.AuthorityKeyID) {
		if *steps--; *steps < 0 {
			break
		}
		if key := v.key(issuer, steps); v.verify(&c.signed, key) == nil {
			if from != nil && !from.Equal(key) {
				return c.PublicKey
			}
			from = key
		}
	}
	if from == nil || *steps < 0 || v.exhausted {
		return c.PublicKey
	}
	return c.PublicKey.inherit(from)
}

// Algorithms returns what the signatures on a path's certificates rest on. The last one's own
// signature is left out: nothing depends on it.
func (v *Validator) Algorithms(path Path) []Algorithm {
	var all []Algorithm
	for i := 0; i+1 < len(path); i++ {
		all = appendNew(all, path[i].Scheme.Algorithms(v.Key(path[i+1]))...)
	}
	return all
}

func appendNew[T comparable](list []T, more ...T) []T {
	for _, x := range more {
		if !slices.Contains(list, x) {
			list = append(slices.Clip(list), x)
		}
	}
	return list
}

// Validate does all of RFC 5280, Section 6 for c at one time, revocation included, and returns the
// most favourable path. It knows of no proof of existence and does not consult the calendar.
// Only a revoked certificate is invalid; every other fault leaves the verdict indeterminate.
func (v *Validator) Validate(c *Certificate, at time.Time) (Path, verdict.Verdict) {
	return v.best(c, func(path Path) verdict.Verdict {
		result := v.Check(path, Constraints{})
		result.Merge(path.ValidAt(at))
		result.Merge(v.trust.Admits(path, IssuesCertificates, at))
		for i := range path {
			if path[i:].NeedsStatus() {
				result.Merge(v.statusAt(path[i:], at))
			}
		}
		return result
	})
}

func (v *Validator) statusAt(path Path, at time.Time) verdict.Verdict {
	result, name := verdict.Pass(), path[0].Name()
	statuses, refused := v.Statuses(path)
	// With nothing to prove its age, good news counts only while its signer can be relied on.
	statuses = slices.DeleteFunc(slices.Clone(statuses), func(s Status) bool {
		ended := !s.Revoked && !s.SignerEnd.IsZero() && at.After(s.SignerEnd)
		if ended {
			refused = appendNew(refused, "the signer of the status from "+stamp(s.ThisUpdate)+" has expired or was revoked")
		}
		return ended
	})
	switch s, decided := StatusAt(statuses, at); {
	case len(statuses) == 0:
		reason := noStatus(path[0], refused)
		result.Doubt(reason.Code, "%s", reason.Message)
	case !decided:
		result.Doubt(CodeStaleStatus, "the status of %s is known only as of %s", name, stamp(s.ThisUpdate))
	case s.RevokedBy(at) && s.final():
		result.Fail(CodeRevoked, "the certificate of %s was revoked on %s (%s)", name, stamp(s.RevokedAt), s.Reason)
	case s.RevokedBy(at):
		result.Doubt(CodeOnHold, "the certificate of %s was put on hold on %s", name, stamp(s.RevokedAt))
	}
	return result
}

// best returns the first path of c that judge finds valid, else the first that it finds invalid,
// else the first. If no path reaches an anchor it returns the longest attempt.
func (v *Validator) best(c *Certificate, judge func(Path) verdict.Verdict) (Path, verdict.Verdict) {
	s := v.search(c)
	if len(s.found) == 0 {
		return s.longest, s.failure()
	}
	var best checkedPath
	for _, path := range s.found {
		result := judge(path)
		if result.Status == verdict.Valid {
			return path, result
		}
		if best.path == nil || result.Status == verdict.Invalid && best.verdict.Status != verdict.Invalid {
			best = checkedPath{path, result}
		}
	}
	return best.path, best.verdict
}

// Path returns the best path of c, with the verdict of [Validator.Check] on it. If none reaches an
// anchor it returns the longest attempt, and the verdict says why.
func (v *Validator) Path(c *Certificate) (Path, verdict.Verdict) {
	r, ok := v.verdicts[c.id]
	if !ok {
		r.path, r.verdict = v.best(c, func(path Path) verdict.Verdict { return v.Check(path, Constraints{}) })
		v.verdicts[c.id] = r
	}
	return r.path, r.verdict
}

// Chain returns the path of [Validator.Path] alone.
func (v *Validator) Chain(c *Certificate) Path {
	path, _ := v.Path(c)
	return path
}

// Paths returns the paths from c to an anchor in which names chain and signatures verify. Those
// that stay valid longest come first, and among them the shortest.
func (v *Validator) Paths(c *Certificate) []Path { return v.search(c).found }

// Anchored reports whether path ends at a trust anchor.
func (v *Validator) Anchored(path Path) bool {
	return len(path) > 0 && v.trust.Contains(path[len(path)-1])
}
