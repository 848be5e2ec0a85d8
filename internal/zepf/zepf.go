// Package zepf reads, verifies and upgrades ZEPf, the ZIP container of NBÚ's "Formáty zaručených
// elektronických podpisov" 3.0, clause E.2, and names the entries of a new one.
//
// Real files stray from the naming rules, so an entry is told by its content, and a signature is
// paired with its document by digest. A chain of integrity signatures is for the caller to verify,
// who then marks the members that it covers. Start with [Read].
package zepf

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/smime"
	"example.com/archived/internal/formats/xades"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
)

// Kind is the [verdict.Report.Kind] of this format.
const Kind = "zepf"

// Limits on one container, besides those of package zipfile.
const (
	// MaxSignatures counts signature files, integrity signatures included.
	MaxSignatures = 1000
	// MaxPairs limits the signature files times the entries, since any may cover any.
	MaxPairs = 2_000_000
)

const (
	headSize = 8 << 10
	// maxEnvelope is the largest content of an attached signature whose documents are listed.
	maxEnvelope = 32 << 20
)

// ErrNotZEPf is the answer for a ZIP file that has neither a signature nor the names of a ZEPf.
var ErrNotZEPf = errors.New("the ZIP file is not a ZEPf container")

// Container is a ZEPf with its entries told apart.
type Container struct {
	Members []*Member
	// Data is all the certificates, CRLs and OCSP responses among the members.
	Data pki.Data

	archive  *zipfile.Archive
	byEntry  map[*zipfile.Entry]*Member
	policies [][]byte
	matched  bool // matchDigests has run
}

// Member is one file of a container.
type Member struct {
	*zipfile.Entry
	// Role is for the caller to change, if it finds a signature to be an integrity signature.
	Role verdict.Role
	// Holds says, for a person, what is inside.
	Holds []string
	// Attached is the start of the content that a CMS signature holds.
	Attached []byte
	// Sealed is for the caller to set, if an integrity signature lists the member. SealedAt is the
	// time from which that is proven; zero if it is not.
	Sealed   bool
	SealedAt time.Time

	format *format // nil unless it is a signature
	// digest is what the first signer of a CMS signature signed; zero without signed attributes.
	digest       ltv.Digest
	detached     bool
	attachedSize int64
	// match is a member with that digest, and matched says that another signature has this one as such.
	match   *Member
	matched bool
	// covers are the members that it signs, and signed says that another signs it.
	covers map[*Member]bool
	signed bool
}

// Named reports whether a ZIP file has entry names that only a ZEPf would have.
func Named(a *zipfile.Archive) bool {
	return slices.ContainsFunc(a.Entries, func(e *zipfile.Entry) bool { return typed(e.Name) })
}

// Read looks at the start of every entry. The error is [ErrNotZEPf], or one of package zipfile.
func Read(ctx context.Context, a *zipfile.Archive) (*Container, error) {
	if !Named(a) && !slices.ContainsFunc(a.Entries, func(e *zipfile.Entry) bool { return hasSignatureExtension(e.Name) }) {
		return nil, ErrNotZEPf
	}
	c, signatures := &Container{archive: a, byEntry: map[*zipfile.Entry]*Member{}}, 0
	for _, e := range a.Files() {
		m := &Member{Entry: e, Role: verdict.RoleDocument, covers: map[*Member]bool{}}
		if err := errors.Join(c.classify(ctx, m), ctx.Err()); err != nil {
			return nil, err
		}
		if c.Members, c.byEntry[e] = append(c.Members, m), m; m.format != nil {
			m.Role = verdict.RoleSignature
			if signatures++; signatures > min(MaxSignatures, MaxPairs/len(a.Entries)) {
				return nil, fmt.Errorf("%w: it has more than %d signature files among %d entries", zipfile.ErrLimit, signatures-1, len(a.Entries))
			}
		}
	}
	if signatures == 0 && !Named(a) {
		return nil, ErrNotZEPf
	}
	return c, nil
}

func (c *Container) classify(ctx context.Context, m *Member) error {
	if inOther(m.Name) {
		m.Role = verdict.RoleOther
		return nil
	}
	head, err := m.Head(headSize)
	t, _ := parseName(m.Name)
	switch {
	case err != nil:
	case cms.Sniff(head):
		err = c.readCMS(m)
	case xades.Sniff(head):
		err = m.readXML(ctx)
	case smime.Sniff(head):
		err = m.readEnvelope()
	case bytes.HasPrefix(head, []byte{0x30}) || bytes.Contains(head, []byte("-----BEGIN ")):
		err = c.readSupport(m, head)
	}
	// A document could hide behind a certificate inside it, so the name has to agree.
	if (m.Role == verdict.RoleData || m.Role == verdict.RolePolicy) && !namedAsSupport(m.Name) {
		m.Role = verdict.RoleDocument
	}
	// What is named as a signature and is none has been damaged, and its format will say how.
	if m.format == nil && m.Role == verdict.RoleDocument && (t == TypeSignature || t == TypeIntegrity) {
		if m.format = cadesFormat; xades.Sniff(head) {
			m.format = xadesFormat
		}
	}
	return err
}

func (c *Container) readCMS(m *Member) error {
	r, err := m.ReaderAt()
	if err != nil {
		return err
	}
	sd, err := cms.Read(r, m.Size)
	if m.format = cadesFormat; errors.Is(err, cms.ErrMalformed) || errors.Is(err, cms.ErrUnsupported) {
		return nil // the verifier reports it
	} else if err != nil {
		return err
	}
	if len(sd.Signers) == 0 && sd.ContentSize == 0 { // a bag of certificates
		m.format, m.Role = nil, verdict.RoleData
		c.Data.Merge(cmssig.StoredData(sd))
		return nil
	}
	m.digest, m.detached, m.attachedSize = cades.SignedDigest(sd), sd.Detached, sd.ContentSize
	if m.Attached, err = io.ReadAll(io.LimitReader(sd.Content(), headSize)); err != nil || sd.ContentSize > maxEnvelope || !smime.Sniff(m.Attached) {
		return err
	}
	envelope, err := io.ReadAll(sd.Content())
	if err == nil {
		m.Holds, _, err = smime.Contents(bytes.NewReader(envelope), int64(len(envelope)))
	}
	return err
}

// readXML tells a signature from a document by looking for one.
func (m *Member) readXML(ctx context.Context) error {
	r, err := m.ReaderAt()
	if err != nil {
		return err
	}
	if likely, err := xades.Holds(r, m.Size); !likely {
		return err
	}
	if err := m.CountMarkup(ctx); err != nil {
		return err
	}
	if _, _, err = xades.Open(ctx, r, m.Size, ltv.UpgradeOptions{}); errors.Is(err, xades.ErrNotSigned) {
		return nil
	}
	m.format = xadesFormat
	return err
}

func (m *Member) readEnvelope() error {
	r, err := m.ReaderAt()
	if err != nil {
		return err
	}
	var signed bool
	if m.Holds, signed, err = smime.Contents(r, m.Size); signed {
		m.format = smimeFormat
	}
	return err
}

// readSupport takes a policy, a certificate, a CRL or an OCSP response.
func (c *Container) readSupport(m *Member, head []byte) error {
	if m.CheckLoad(2*m.Size) != nil {
		return nil
	}
	data, err := m.Bytes()
	switch {
	case err != nil:
	case sigpolicy.Sniff(head):
		m.Role, c.policies = verdict.RolePolicy, append(c.policies, data)
	case c.Data.Add(data) == nil:
		m.Role = verdict.RoleData
	}
	return err
}

// Options returns opts with the container's validation data and policies added. None of them is
// trusted for being there.
func (c *Container) Options(opts ltv.Options) ltv.Options {
	var data pki.Data
	data.Merge(c.Data, opts.Data)
	opts.Data, opts.PolicyFiles = data, slices.Concat(opts.PolicyFiles, c.policies)
	return opts
}
