package ltv

import (
	"slices"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
)

// Form is the make-up of a signature, as far as a signature policy can prescribe it.
type Form struct {
	XML      bool
	Detached bool
	// Signed and Unsigned are the identifiers of its CMS attributes, or of those that its XML
	// elements stand for ("Formáty podpisových politík", clause 6.2).
	Signed, Unsigned []string
	// Certificates are those in SignedData.certificates or in ds:KeyInfo.
	Certificates []*pki.Certificate
	// Commitments are the identifiers of the types of commitment that the signer states.
	Commitments []string
	// ClaimedRoles are on the signer's own word. CertifiedRoles are attribute certificates.
	ClaimedRoles   []sigpolicy.Attribute
	CertifiedRoles [][]byte
	// PolicyStore holds the policies that the signature carries.
	PolicyStore [][]byte
}

// judgeForm enforces the rules for signer and verifier. path is the signer's, if it is known.
func judgeForm(j *judgement, rules *sigpolicy.SignerRules, path pki.Path) {
	form := j.input.Form
	// The XML profiles move the content inside as a signature ages, and keep CA certificates out of
	// ds:KeyInfo, so these two rules cannot bind them.
	cmsOnly := j.Fail
	if form.XML {
		cmsOnly = j.Note
	}
	if rules.Detached != nil && *rules.Detached != form.Detached {
		cmsOnly("policy-content-place", "the policy demands that the signed content be %s the signature", map[bool]string{true: "outside", false: "inside"}[*rules.Detached])
	}
	for _, oid := range rules.Signed {
		if !sigpolicy.Satisfies(form.Signed, oid) {
			j.Fail("policy-signed-attribute", "the policy demands the signed attribute %s", sigpolicy.Label(oid))
		}
	}
	for _, oid := range rules.Unsigned {
		judgeUnsigned(j, oid, "policy-unsigned-attribute", j.Fail)
	}
	for _, oid := range rules.Verifier {
		judgeUnsigned(j, oid, "policy-verifier-attribute", j.Doubt) // it can still be added
	}
	// The anchor is the verifier's own, so it need be neither named nor carried.
	needed := append(pki.Path{j.input.Signer}, path[min(1, len(path)):max(min(1, len(path)), len(path)-1)]...)
	for i, cert := range needed {
		extent := sigpolicy.FullPath
		if i == 0 {
			extent = sigpolicy.SignerOnly
		}
		if rules.References >= extent && !slices.ContainsFunc(j.input.NamedPath, func(d Digest) bool { return d.Matches(cert.Raw) }) {
			j.Fail("policy-certificate-reference", "the policy demands that the signature name the certificate of %s", cert.Name())
		}
		if rules.Certificates >= extent && !slices.ContainsFunc(form.Certificates, cert.Equal) {
			cmsOnly("policy-certificate-absent", "the policy demands that the signature carry the certificate of %s", cert.Name())
		}
	}
}

// stampAttributes gives the kind of time-stamp in each attribute that a policy can demand.
var stampAttributes = map[string]string{
	sigpolicy.OIDSignatureStamp: KindSignature, sigpolicy.OIDSigAndRefsStamp: KindSigAndRefs, sigpolicy.OIDRefsOnlyStamp: KindRefsOnly,
}

// judgeUnsigned looks for one mandatory attribute. If it holds a time-stamp, one must count.
func judgeUnsigned(j *judgement, oid, code string, record func(code, format string, args ...any)) {
	archive := sigpolicy.Satisfies([]string{sigpolicy.OIDArchiveStamp}, oid)
	stamps := slices.DeleteFunc(slices.Clone(j.stamps), func(st *stamp) bool {
		return st.Kind != stampAttributes[oid] && (!archive || !st.input.IsArchive())
	})
	// A container may hold the time-stamp in place of the attribute.
	if len(stamps) == 0 && !sigpolicy.Satisfies(j.input.Form.Unsigned, oid) {
		record(code, "the policy demands the unsigned attribute %s", sigpolicy.Label(oid))
	}
	if len(stamps) == 0 || slices.ContainsFunc(stamps, (*stamp).counts) {
		return
	}
	if slices.ContainsFunc(stamps, func(st *stamp) bool { return !st.breaksPolicy }) {
		record = j.Doubt
	}
	record("policy-timestamp", "the policy demands a time-stamp in %s, and %s does not count: %s", sigpolicy.Label(oid), stamps[0], stamps[0].why())
}
