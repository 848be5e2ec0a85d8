package cades

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// Upgrade takes every signer as far towards archive form as can be done now; see [ltv.UpgradeTo].
// The new version is in the encoding of the old one, with new bytes spliced in.
// A bad file is a result with the state Impossible, not an error.
func Upgrade(ctx context.Context, w io.Writer, r io.ReaderAt, size int64, o ltv.UpgradeOptions) (ltv.UpgradeResult, error) {
	doc, why, err := Open(ctx, r, size, o)
	if err != nil {
		return ltv.UpgradeResult{}, err
	} else if doc == nil {
		return ltv.Refused(why), nil
	}
	return ltv.UpgradeTo(ctx, w, doc, o)
}

// Open reads a signature for a container that judges or upgrades it together with others. For a
// bad file it returns nil, and the verdict says why.
func Open(ctx context.Context, r io.ReaderAt, size int64, o ltv.UpgradeOptions) (ltv.File, verdict.Verdict, error) {
	if v := o.ArchiveVersion; v != 0 && v != 2 && v != 3 {
		return nil, verdict.Verdict{}, fmt.Errorf("there is no archive time-stamp of version %d: choose 2 or 3", v)
	}
	f, err := open(ctx, r, size, o.Options)
	if why, ok := refuse(err); ok {
		return nil, why, nil
	} else if err != nil {
		return nil, why, err
	}
	return &document{sd: f.sd, file: f, forced: o.ArchiveVersion, hash: o.Hash}, verdict.Verdict{}, nil
}

func (d *document) Write(ctx context.Context, w io.Writer) error {
	out, err := d.sd.File()
	if err != nil {
		return err
	}
	return copyExactly(ctx, w, out)
}

func copyExactly(ctx context.Context, w io.Writer, r *io.SectionReader) error {
	if err := copyUntilDone(ctx, w, r); err != nil {
		return err
	}
	if at, err := r.Seek(0, io.SeekCurrent); err != nil || at != r.Size() {
		return io.ErrUnexpectedEOF
	}
	return nil
}

// document is a signature file under edit. Edits only append, so the positions in the latest
// reading stay true.
type document struct {
	sd     *cms.SignedData // takes the edits
	file   *file           // the latest reading
	edited bool
	forced int      // the version of archive time-stamp, or zero
	hash   pki.Hash // for references; zero is SHA-256
}

// Signatures parses the bytes that would be written. The content is the same range of the same
// source, so its digests are kept.
func (d *document) Signatures(ctx context.Context) ([]*ltv.Signature, error) {
	if d.edited {
		r := d.sd.Binary()
		sd, err := cms.Read(r, r.Size())
		if err != nil {
			return nil, err
		}
		f, err := read(ctx, sd, d.file.content, d.file.outside, d.file.memory)
		if err != nil {
			return nil, err
		}
		d.file, d.edited = f, false
	}
	return d.file.signatures(), nil
}

func (d *document) AddSignatureStamp(_ context.Context, i int, h pki.Hash, stamp ltv.StampFunc) error {
	d.edited = true
	return addSignatureStamp(d.sd.Signers[i], h, d.file.memory.keeping(stamp))
}

// version chooses the archive time-stamp for a signer. Version 3 is never followed by version 2,
// unless that is forced.
func (d *document) version(s *signer) int {
	switch {
	case d.forced != 0:
		return d.forced
	case s.Unsigned.Has(oidArchiveV3):
		return 3
	case s.Unsigned.Has(oidArchiveV1, oidArchiveV2), s.isZEP():
		return 2
	}
	return 3
}

// AddData follows ETSI EN 319 122-1, clause 5.5.3: SignedData's own sets take the data, unless a
// version 2 time-stamp covers them or is about to.
func (d *document) AddData(_ context.Context, i int, add ltv.Additions) error {
	d.edited = true
	s := d.file.signers[i]
	switch {
	case d.version(s) == 3 && !frozen(d.sd):
		return cmssig.Store(d.sd, everything(add).Without(cmssig.StoredData(d.sd)))
	case d.version(s) == 2 && s.newestArchive() == nil:
		if err := addReferences(d.sd.Signers[i], cmp.Or(d.hash, pki.SHA256), add.Path); err != nil {
			return err
		}
		// Form A.4 wants the whole path among the values, wherever else the file has it.
		for _, link := range add.Path {
			add.Signer.Merge(pki.Data{Certificates: []*pki.Certificate{link.Certificate}}, link.Status)
		}
	}
	return s.addValues(d.sd.Signers[i], add)
}

func everything(add ltv.Additions) pki.Data {
	add.Signer.Merge(add.Stamps...)
	return add.Signer
}

// addValues puts validation data into the unsigned attributes of info, of which s is a reading.
// An authority's data goes into its own token, unless something covers that token. Under an
// archive time-stamp, only the newest token is left to take anything.
func (s *signer) addValues(info *cms.Signer, add ltv.Additions) error {
	if newest := s.newestArchive(); newest != nil {
		return newest.addData(info, everything(add))
	}
	for k, t := range s.stamps {
		if t.Token == nil || t.attribute < 0 || t.isStamped() || t.oid == oidSignatureStamp && s.Unsigned.Has(oidSigAndRefsStamp) {
			add.Signer.Merge(add.Stamps[k])
		} else if err := t.addData(info, add.Stamps[k]); err != nil {
			return err
		}
	}
	data := add.Signer.Without(s.values)
	if len(data.Certificates) > 0 {
		if err := cmssig.AddCertificateValues(info, data.Certificates); err != nil {
			return err
		}
	}
	if len(data.CRLs)+len(data.OCSP) > 0 {
		return cmssig.AddRevocationValues(info, data)
	}
	return nil
}

func (t *stamp) addData(info *cms.Signer, data pki.Data) error {
	token, err := t.Token.WithData(data.Without(t.Token.Data))
	if err != nil || token == t.Token {
		return err
	}
	value := token.Raw
	if t.wrapped {
		value = ber.Encode(ber.OctetString, value)
	}
	return info.ReplaceUnsigned(t.attribute, t.value, value)
}

func (s *signer) newestArchive() (newest *stamp) {
	for _, t := range s.stamps {
		if t.IsArchive() && t.Token != nil && (newest == nil || !t.Token.Time.Before(newest.Token.Time)) {
			newest = t
		}
	}
	return newest
}

func (d *document) AddArchiveStamp(_ context.Context, i int, h pki.Hash, stamp ltv.StampFunc) error {
	d.edited = true
	s, info, c := d.file.signers[i], d.sd.Signers[i], d.file.content
	var index, imprint []byte
	if d.version(s) == 2 {
		imprint = imprintV2(h, c, d.sd, info, info.Unsigned, layoutV2{})
	} else {
		index = newIndex(s.indexForm(), h, d.sd, info)
		imprint = imprintV3(h, c, info, index, stored)
	}
	if c.err != nil {
		return c.err
	}
	token, err := stamp(imprint)
	if err != nil {
		return err
	}
	if index == nil {
		return info.AddUnsigned(oidArchiveV2, token.Raw)
	}
	if token, err = token.WithAttribute(s.indexForm(), index); err != nil {
		return err
	}
	if err := d.sd.AddDigestAlgorithm(cms.Algorithm{OID: h.OID(), Raw: h.Marshal()}); err != nil {
		return err
	}
	return info.AddUnsigned(oidArchiveV3, token.Raw)
}

// indexForm is the current form of hash index, unless the signature has the first form already or
// falls under CAdES_ZEP, which knows no other.
func (s *signer) indexForm() string {
	if s.isZEP() || slices.ContainsFunc(s.stamps, func(t *stamp) bool { return t.Token != nil && t.Token.Unsigned.Has(oidHashIndex) }) {
		return oidHashIndex
	}
	return oidHashIndexV3
}
