package cades

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/cmssig"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/tsp"
	"example.com/archived/internal/pki/verdict"
)

// The inputs in this file are spelled out by hand, apart from the functions under test.

func indefinite(tag ber.Tag, parts ...[]byte) []byte {
	return slices.Concat([]byte{byte(tag), 0x80}, slices.Concat(parts...), []byte{0, 0})
}

func octets(data []byte) []byte { return ber.Encode(ber.OctetString, data) }

// streamed re-encodes a signature as streaming signers write it: indefinite lengths, content in pieces.
func streamed(signature []byte) []byte {
	const pieces = ber.OctetString | ber.Constructed
	sd := must(cms.Parse(signature))
	content := indefinite(pieces, octets(text[:11]), indefinite(pieces, octets(text[11:20]), octets(text[20:])))
	body := indefinite(ber.Sequence, ber.EncodeInt(1), ber.Encode(ber.Set, sd.DigestAlgorithms[0].Raw),
		indefinite(ber.Sequence, sd.RawContentType, indefinite(ber.Context(0), content)),
		indefinite(ber.Context(0), sd.Certificates.Body), indefinite(ber.Set, sd.Signers[0].Bytes()))
	return indefinite(ber.Sequence, ber.EncodeOID(cms.OIDSignedData), indefinite(ber.Context(0), body))
}

func (w *world) expectLayout(name string, signature []byte, variant bool) {
	w.t.Helper()
	if report := verify(w.t, signature, w.offline()); !report.Intact || report.Has("vendor-variant") != variant {
		w.t.Errorf("%s: intact %v: %v", name, report.Intact, report.Verdict)
	}
}

func TestReferenceStampLayouts(t *testing.T) {
	w := newWorld(t)
	base := edit(w.sign(w.tsa), func(_ *cms.SignedData, s *cms.Signer) error {
		return addReferences(s, pki.SHA256, []ltv.Link{
			{Certificate: w.signer.Certificate(), Status: pki.Data{CRLs: []*pki.CRL{w.ca.CRL(w.Now())}}}, {Certificate: w.ca.Certificate()},
		})
	})
	s := must(cms.Parse(base)).Signers[0]
	stamp, certs, crls := s.Unsigned[0], s.Unsigned[1], s.Unsigned[2]
	for name, c := range map[string]struct {
		oid     string
		input   []byte
		variant bool
	}{
		"type 1":      {oidSigAndRefsStamp, slices.Concat(s.Signature, stamp.Body, certs.Body, crls.Body), false},
		"type 2":      {oidRefsOnlyStamp, slices.Concat(certs.Body, crls.Body), false},
		"reversed":    {oidSigAndRefsStamp, slices.Concat(s.Signature, crls.Body, certs.Body, stamp.Body), true},
		"bare values": {oidSigAndRefsStamp, slices.Concat(s.Signature, stamp.Values[0].Raw, certs.Values[0].Raw, crls.Values[0].Raw), true},
		"contents":    {oidRefsOnlyStamp, slices.Concat(certs.Values[0].Body, crls.Values[0].Body), true},
	} {
		stamped := edit(base, func(_ *cms.SignedData, s *cms.Signer) error { return s.AddUnsigned(c.oid, w.stamp(c.input).Raw) })
		w.expectLayout(name, stamped, c.variant)
		w.expectLayout(name+", archived", w.archive(stamped, version(2)), c.variant)
	}
}

func TestArchiveV2Layouts(t *testing.T) {
	w := newWorld(t)
	plain := w.sign(w.tsa)
	base := streamed(plain)
	input := func(signature []byte, header bool) []byte {
		sd := must(cms.Parse(signature))
		var encap bytes.Buffer
		must(encap.ReadFrom(sd.Encapsulated()))
		unsigned := sd.Signers[0].Unsigned[0].Raw
		if header {
			unsigned = ber.Encode(ber.Context(1), unsigned)
		}
		return slices.Concat(encap.Bytes(), sd.Certificates.Raw, slices.Concat(cms.Raws(sd.Signers[0].Fields)...), unsigned)
	}
	for name, c := range map[string]struct {
		oid     string
		input   []byte
		variant bool
	}{
		"stored":          {oidArchiveV2, input(base, false), false},
		"with header":     {oidArchiveV2, input(base, true), true},
		"DER":             {oidArchiveV2, input(plain, false), true},
		"DER with header": {oidArchiveV2, input(plain, true), true},
		"oldest type":     {oidArchiveV1, input(base, false), false},
	} {
		stamped := edit(base, func(_ *cms.SignedData, s *cms.Signer) error { return s.AddUnsigned(c.oid, w.stamp(c.input).Raw) })
		w.expectLayout(name, stamped, c.variant)
		// Sorting may put the newer time-stamp first.
		w.expectLayout(name+", renewed", edit(w.archive(stamped, renew), func(_ *cms.SignedData, s *cms.Signer) error {
			s.Unsigned = cms.Attributes{s.Unsigned[2], s.Unsigned[0], s.Unsigned[1]}
			return nil
		}), c.variant)
	}
}

func TestHashIndexForms(t *testing.T) {
	w := newWorld(t)
	response := w.ca.OCSP(w.signer.Certificate(), w.Now())
	base := edit(w.sign(w.tsa), func(sd *cms.SignedData, _ *cms.Signer) error {
		return cmssig.Store(sd, pki.Data{OCSP: []*pki.OCSPResponse{response}})
	})
	sd := must(cms.Parse(base))
	s, h := sd.Signers[0], pki.SHA256
	list := func(data []byte) []byte { return ber.Seq(octets(h.Sum(data))) }
	cert, ocsp, attribute := list(sd.Certificates.Items[0].Raw), list(sd.CRLs.Items[0].Raw), list(s.Unsigned[0].Raw)
	basic := list(ber.Encode(ber.Context(1), ber.EncodeOID("1.3.6.1.5.5.7.16.2"), response.Basic))
	stamped := func(oid string, index []byte) []byte {
		token := w.stamp(slices.Concat(sd.RawContentType, h.Sum(text), slices.Concat(cms.Raws(s.Fields)...), index))
		return edit(base, func(_ *cms.SignedData, s *cms.Signer) error {
			return s.AddUnsigned(oidArchiveV3, must(token.WithAttribute(oid, index)).Raw)
		})
	}
	w.expectLayout("first form", stamped(oidHashIndex, ber.Seq(cert, ocsp, attribute)), false)
	w.expectLayout("second form", stamped(oidHashIndexV2, ber.Seq(h.Marshal(), cert, ocsp, attribute)), false)
	w.expectLayout("third form", stamped(oidHashIndexV3, ber.Seq(h.Marshal(), cert, ocsp, list(slices.Concat(s.Unsigned[0].RawType.Raw, s.Unsigned[0].Values[0].Raw)))), false)
	w.expectLayout("basic response", stamped(oidHashIndex, ber.Seq(cert, basic, attribute)), true)
	if w.expect(stamped(oidHashIndex, ber.Seq(list(nil), ocsp, attribute)), w.online(), verdict.Indeterminate, "timestamp-broken").Intact {
		t.Error("an index that lists something absent is intact")
	}
}

func TestNoTimestampIsSkippedInSilence(t *testing.T) {
	w := newWorld(t)
	add := func(oid string, value func(*cms.Signer) []byte) []byte {
		return edit(w.sign(nil), func(_ *cms.SignedData, s *cms.Signer) error { return s.AddUnsigned(oid, value(s)) })
	}
	wrapped := add(oidSignatureStamp, func(s *cms.Signer) []byte { return octets(w.stamp(s.Signature).Raw) })
	w.expectLayout("wrapped", w.archive(wrapped, version(2)), true)
	for _, oid := range []string{oidSignatureStamp, oidArchiveV1, oidArchiveV3, oidInternalRecord} {
		value := w.stamp(nil).Raw
		if oid == oidSignatureStamp {
			value = ber.Seq()
		}
		report := w.expect(add(oid, func(*cms.Signer) []byte { return value }), w.online(), verdict.Indeterminate, "timestamp-unchecked")
		if report.Intact || len(report.Signatures[0].Timestamps) != 1 {
			t.Errorf("%s: %+v", oid, report)
		}
	}
}

func TestTokenSignedOverUnsortedAttributes(t *testing.T) {
	w := newWorld(t)
	var token []byte
	signed := edit(w.sign(nil), func(_ *cms.SignedData, s *cms.Signer) error {
		token = edit(w.stamp(s.Signature).Raw, func(_ *cms.SignedData, ts *cms.Signer) error {
			attributes := ber.Encode(ber.Set, ts.Signed[2].Raw, ts.Signed[0].Raw, ts.Signed[1].Raw)
			ts.Fields[3].Raw, ts.Fields[5].Raw = ber.Retag(ber.Context(0), attributes), octets(must(w.tsa.Sign(attributes)))
			return nil
		})
		return s.AddUnsigned(oidSignatureStamp, token)
	})
	archived := w.archive(signed)
	w.Advance(3 * year)
	if w.expect(archived, w.offline(), verdict.Valid, "vendor-variant"); !bytes.Contains(archived, token) {
		t.Error("the token was changed")
	}
}

// covered returns the parts of a signature that its newest archive time-stamp, or that token's own
// signature, covers.
func covered(signature []byte) [][]byte {
	sd := must(cms.Parse(signature))
	s := sd.Signers[0]
	parts := slices.Concat([][]byte{text[:11], text[20:], sd.RawContentType, slices.Concat(cms.Raws(s.Fields)...)}, cms.Raws(sd.Certificates.Items), cms.Raws(sd.CRLs.Items))
	last := len(s.Unsigned) - 1
	for _, a := range s.Unsigned[:last] {
		parts = append(parts, a.Raw)
	}
	newest := must(tsp.Parse(s.Unsigned[last].Values[0].Raw))
	inner := must(cms.Parse(newest.Raw))
	var info bytes.Buffer
	must(info.ReadFrom(inner.Content()))
	return slices.Concat(parts, [][]byte{info.Bytes(), inner.Signers[0].RawSigned.Raw, inner.Signers[0].Signature}, cms.Raws(newest.Unsigned.Values(oidHashIndexV3)))
}

func TestChangingACoveredByteIsNoticed(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, v := range []int{2, 3} {
		w := newWorld(t)
		w.ca.NewResponder("Responder", pkitest.NoCheck)
		signature := w.archive(w.archive(streamed(w.countersigned(w.sign(w.tsa))), version(v)), renew)
		o := w.offline()
		w.expect(signature, o, verdict.Valid)
		for _, part := range covered(signature) {
			// The framing of each part is tried whole, the rest by sample.
			for i := 0; i < len(part); i += 1 + min(i/4, 1)*random.IntN(96) {
				changed := bytes.Clone(signature)
				at := bytes.Index(signature, part) + i
				changed[at] ^= byte(1 + random.IntN(255))
				if report := verify(t, changed, o); report.Intact || report.Status == verdict.Valid {
					t.Fatalf("version %d: byte %d of %x... changed from %02x to %02x: %v", v, i, part[:min(16, len(part))], signature[at], changed[at], report.Verdict)
				}
			}
		}
	}
}

func FuzzVerify(f *testing.F) {
	w := newWorld(f)
	f.Add(w.sign(nil))
	f.Add(w.archive(streamed(w.sign(w.tsa)), version(2)))
	f.Add(w.archive(w.countersigned(w.sign(w.tsa))))
	f.Fuzz(func(t *testing.T, data []byte) {
		report := verify(t, data, w.offline())
		if report.Status != verdict.Valid && len(report.Reasons) == 0 || report.Status == verdict.Valid && !report.Intact {
			t.Fatalf("%+v", report)
		}
		var out bytes.Buffer
		o := ltv.UpgradeOptions{Options: w.offline(), Clock: w.Now, Stamper: w.tsa, AllowIncomplete: true, Renew: true}
		result, err := Upgrade(t.Context(), &out, bytes.NewReader(data), int64(len(data)), o)
		if err == nil && result.Changed && report.Intact && !verify(t, out.Bytes(), w.offline()).Intact {
			t.Fatal("the upgrade broke an intact file")
		}
	})
}
