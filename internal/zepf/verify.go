package zepf

import (
	"context"
	"errors"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/smime"
	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// format is a kind of signature that a container may hold.
type format struct {
	verify  func(context.Context, io.ReaderAt, int64, ltv.Options) (verdict.Report, error)
	upgrade func(context.Context, io.Writer, io.ReaderAt, int64, ltv.UpgradeOptions) (ltv.UpgradeResult, error)
}

var (
	cadesFormat = &format{cades.Verify, cades.Upgrade}
	xadesFormat = &format{xades.Verify, xades.Upgrade}
	smimeFormat = &format{smime.Verify, smime.Upgrade}
)

// Verify judges every member whose role is signature, each on its own (clause A.5). chains is the
// caller's report on the integrity signatures, or nil if there are none. An error for which
// zipfile.Refusal has no verdict means that the file could not be read.
func (c *Container) Verify(ctx context.Context, opts ltv.Options, chains *verdict.Report) (verdict.Report, error) {
	report := verdict.Report{Kind: Kind, At: opts.At, Verdict: verdict.Pass(), Intact: true}
	signatures := c.having(verdict.RoleSignature)
	if len(signatures) == 0 && chains == nil {
		report.Intact = false
		report.Doubt("no-signature", "the container holds no signature")
	}
	for _, m := range signatures {
		one, err := c.verify(ctx, m, c.Options(opts))
		if err != nil {
			return verdict.Report{}, err
		}
		report.Join(one)
	}
	if chains != nil {
		report.Join(*chains)
	}
	report.Merge(c.archive.Remarks())
	entries := make([]verdict.Entry, len(c.Members))
	for i, m := range c.Members {
		entries[i] = verdict.Entry{Name: m.Name, Size: m.Size, Role: m.Role, Covered: m.signed || m.Sealed, Holds: m.Holds}
		// Much of a signature file is not signed, so a copy of a good one can carry a page or a PDF.
		if m.format != nil && !entries[i].Covered && !namedAsSignature(m.Name) {
			report.Doubt("disguised-entry", "%s is a signature, but its name makes programs open it as a document, which nothing covers", m)
		}
	}
	report.SetEntries(entries)
	report.Profiles = []verdict.Profile{c.profile()}
	return report, nil
}

func (c *Container) having(role verdict.Role) []*Member {
	return slices.DeleteFunc(slices.Clone(c.Members), func(m *Member) bool { return m.Role != role })
}

// verify judges one signature, which also marks what it covers.
func (c *Container) verify(ctx context.Context, m *Member, opts ltv.Options) (report verdict.Report, err error) {
	if opts, err = c.withContent(ctx, m, opts); err != nil {
		return report, err
	}
	r, err := m.ReaderAt()
	if err != nil {
		return report, err
	}
	report, err = m.format.verify(ctx, r, m.Size, opts)
	if errors.Is(err, xades.ErrNotSigned) {
		return verdict.Report{Verdict: m.hollow()}, nil
	}
	if err != nil {
		return report, err
	}
	// A chain can carry a signature past its own end (clause B.1). It stands for the documents only
	// if it lists them too.
	if since := m.sealedSince(); !since.IsZero() && since.Before(opts.At) {
		opts.At = since
		if then, err := m.format.verify(ctx, r, m.Size, opts); err != nil {
			return report, err
		} else if then.Status == verdict.Valid {
			report, report.ProtectedUntil = then, verdict.Deadline{}
			report.Note("proven-by-chain", "%s is judged as of %s, from when the integrity signatures prove it", m, since.UTC().Format(time.RFC3339))
		}
	}
	return report, nil
}

func (m *Member) hollow() (v verdict.Verdict) {
	v.Doubt("no-signature", "%s is named as a signature, but holds none", m)
	return v
}

// sealedSince returns the time from which a signature and all that it covers are proven; zero if
// one of them is not.
func (m *Member) sealedSince() time.Time {
	since := m.SealedAt
	for other := range m.covers {
		if since.IsZero() || other.SealedAt.IsZero() {
			return time.Time{}
		} else if other.SealedAt.After(since) {
			since = other.SealedAt
		}
	}
	return since
}

// profile reports where the container departs from clause E.2.
func (c *Container) profile() verdict.Profile {
	const clause = "NBÚ formats 3.0, clause E.2"
	p := verdict.Profile{Name: "ZEPf", Conforms: true}
	expected := map[verdict.Role][]Type{
		verdict.RoleSignature: {TypeSignature}, verdict.RoleIntegrity: {TypeIntegrity},
		verdict.RolePolicy: {TypePolicy}, verdict.RoleData: {TypeCertificate, TypeCRL, TypeOCSP},
	}
	for _, m := range c.Members {
		switch t, _ := parseName(m.Name); {
		case expected[m.Role] == nil || slices.Contains(expected[m.Role], t) || m.format == smimeFormat || m.signed:
		case m.Role == verdict.RoleSignature && t == TypeIntegrity && path.Ext(strings.ToLower(m.Name)) == ".xml":
		case m.Role == verdict.RoleSignature && t == TypeIntegrity:
			p.Find(clause, "%s is named as an integrity signature, but is an ordinary one", m)
		default:
			p.Find(clause, "%s is not named by its type and time", m)
		}
	}
	return p
}
