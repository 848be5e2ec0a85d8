package asic

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

const namespace = "http://uri.etsi.org/02918/v1.2.1#"

// manifest is an ASiCManifest element (clause A.4) with its digests checked.
type manifest struct {
	*part
	// Integrity says whether it could be read, and whether all that it lists is there unchanged.
	verdict.Integrity
	// voucher is the signature, time-stamp or evidence record that it names; nil if that is absent.
	voucher    *part
	readable   bool
	listed     []*part
	algorithms []pki.Algorithm
	// used says that a signature or time-stamp was checked against it.
	used bool
}

func (c *container) readManifest(ctx context.Context, p *part) (*manifest, error) {
	m := &manifest{part: p, Integrity: verdict.Sound()}
	data, err := p.bytes()
	if err != nil {
		return nil, err
	}
	doc, err := xmldoc.Read(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		m.Skip("malformed", "%.200q cannot be read: %v", p.name, err)
		return m, nil
	}
	// The first edition of TS 102 918 has the same elements in another namespace.
	root := doc.Root()
	space := xmldoc.NamespaceOf(root)
	vouchers, references := xmldoc.Children(root, space, "SigReference"), xmldoc.Children(root, space, "DataObjectReference")
	if root.Tag != "ASiCManifest" || len(vouchers) != 1 || len(references) == 0 {
		m.Skip("malformed", "%.200q is not an ASiCManifest with one SigReference and a list of files", p.name)
		return m, nil
	}
	m.readable = true
	if found, _ := c.resolve(xmldoc.Attr(vouchers[0], "URI")); len(found) == 1 {
		m.voucher = found[0]
	}
	for e := range xmldoc.Subtree(root) {
		if xmldoc.Is(e, space, "Extension") && slices.Contains([]string{"true", "1"}, strings.TrimSpace(xmldoc.Attr(e, "Critical"))) {
			m.Doubt("unsupported-extension", "%.200q has a critical extension that is not understood", p.name)
		}
	}
	for _, reference := range references {
		found := verdict.Sound()
		if err := c.checkReference(ctx, m, reference, &found); err != nil {
			return nil, err
		}
		m.MergeBriefly(found.Verdict)
		m.Intact = m.Intact && found.Intact
	}
	return m, nil
}

func (c *container) checkReference(ctx context.Context, m *manifest, reference *etree.Element, found *verdict.Integrity) error {
	candidates, name := c.resolve(xmldoc.Attr(reference, "URI"))
	if len(candidates) == 0 {
		found.Skip("content-missing", "%.200q, which %.200q lists, is not in the container", name, m.name)
		return nil
	}
	target := candidates[0]
	if want, err := digestIn(reference); err != nil {
		found.Skip("unsupported-algorithm", "%.200q cannot be checked against %.200q: %v", name, m.name, err)
	} else if match, err := pick(ctx, candidates, want); err != nil {
		return err
	} else if match == nil {
		found.Break("digest-mismatch", "%.200q does not match its digest in %.200q", name, m.name)
	} else if target = match; !slices.Contains(m.algorithms, want.Hash.Algorithm()) {
		m.algorithms = append(m.algorithms, want.Hash.Algorithm())
	}
	if len(candidates) > 1 {
		found.Merge(ambiguous(name, len(candidates)))
	}
	target.name, target.frozen, m.listed = name, true, append(m.listed, target)
	return nil
}

func ambiguous(name string, entries int) (v verdict.Verdict) {
	v.Doubt("ambiguous-name", "%d entries are named %.200q in one code page or another, so another program may show one that is not signed", entries, name)
	return v
}

func digestIn(reference *etree.Element) (ltv.Digest, error) {
	if dsig.Child(reference, "Transforms") != nil {
		return ltv.Digest{}, errors.New("transforms in a manifest are not supported")
	}
	return dsig.DigestIn(reference)
}

// writeManifest returns a manifest of the parts for the time-stamp file of the given name.
// previous, if it is among them, is marked as the archive manifest before this one (clause A.7).
func writeManifest(ctx context.Context, token string, parts []*part, previous *part, h pki.Hash) ([]byte, error) {
	out := fmt.Appendf(nil, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<asic:ASiCManifest xmlns:asic=%q xmlns:ds=%q>\n", namespace, dsig.Namespace)
	out = fmt.Appendf(out, "  <asic:SigReference URI=%q MimeType=%q/>\n", uriOf(token), mediaTypes[roleToken])
	for _, p := range parts {
		digest, err := p.digest(ctx, h)
		if err != nil {
			return nil, err
		}
		out = fmt.Appendf(out, "  <asic:DataObjectReference URI=%q", uriOf(p.name))
		if mediaType := mediaTypes[p.role]; mediaType != "" {
			out = fmt.Appendf(out, " MimeType=%q", mediaType)
		}
		if p == previous {
			out = append(out, ` Rootfile="true"`...)
		}
		out = fmt.Appendf(out, ">\n    <ds:DigestMethod Algorithm=%q/>\n    <ds:DigestValue>%s</ds:DigestValue>\n  </asic:DataObjectReference>\n",
			dsig.HashURI(h), base64.StdEncoding.EncodeToString(digest))
	}
	return append(out, "</asic:ASiCManifest>\n"...), nil
}

var mediaTypes = map[role]string{
	roleCAdES:           "application/pkcs7-signature",
	roleToken:           "application/vnd.etsi.timestamp-token",
	roleXAdES:           "text/xml",
	roleManifest:        "text/xml",
	roleArchiveManifest: "text/xml",
}
