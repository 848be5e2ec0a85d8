package limittest

import (
	"bytes"
	"encoding/base64"
	"slices"
	"testing"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/ers"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
)

const oidSignatureStamp = "1.2.840.113549.1.9.16.2.14"

func sha256ID() []byte { return ber.Seq(ber.EncodeOID(pki.SHA256.OID())) }

// signerInfo is well-formed, and has no certificate and no real value.
func signerInfo(unsigned ...[]byte) []byte {
	fields := [][]byte{
		ber.EncodeInt(3), ber.Encode(ber.ContextPrimitive(0), []byte("key")), sha256ID(),
		ber.Seq(ber.EncodeOID("1.2.840.10045.4.3.2")), ber.Encode(ber.OctetString, []byte("value")),
	}
	if len(unsigned) > 0 {
		fields = append(fields, ber.Encode(ber.Context(1), unsigned...))
	}
	return ber.Seq(fields...)
}

func attribute(oid string, values []byte) []byte {
	return ber.Seq(ber.EncodeOID(oid), ber.Encode(ber.Set, values))
}

// signedData takes the content and the certificates as whole elements.
func signedData(content, certificates, signers []byte) []byte {
	return ber.Seq(ber.EncodeOID(cms.OIDSignedData), ber.Encode(ber.Context(0), ber.Seq(
		ber.EncodeInt(1), ber.Encode(ber.Set, sha256ID()), ber.Seq(ber.EncodeOID(cms.OIDData), ber.Encode(ber.Context(0), content)),
		certificates, ber.Encode(ber.Set, signers))))
}

func octets(data []byte) []byte { return ber.Encode(ber.OctetString, data) }

func signedBy(signers []byte) []byte { return signedData(octets([]byte("text")), nil, signers) }

func withCertificates(element []byte) []byte { return signedData(octets(nil), element, signerInfo()) }

func indefinite(header string, depth int) []byte {
	return append(repeat(header+"\x80", depth), make([]byte, 2*depth)...)
}

func evidenceRecord(chains []byte) []byte {
	return ber.Seq(ber.EncodeInt(1), ber.Seq(sha256ID()), ber.Seq(chains))
}

func asn1Inputs() []Input {
	const null, deep = "\x05\x00", 100_000
	stamp := ber.Seq(ber.Seq())
	return slices.Concat(
		past("asn1-depth", "nested more than 64 deep", light, func(testing.TB) []byte { return withCertificates(indefinite("\xa0", deep)) }),
		past("asn1-content-depth", "nested more than 64 deep", light, func(testing.TB) []byte { return signedData(indefinite("\x24", deep), nil, signerInfo()) }),
		past("asn1-declared-length", "is cut short", light, func(testing.TB) []byte {
			return withCertificates(ber.AppendHeader(nil, ber.Context(0), 1<<40))
		}),
		around("asn1-list", "more than 100000 elements", light, ber.MaxElements, func(_ testing.TB, n int) []byte {
			return withCertificates(ber.Encode(ber.Context(0), repeat(null, n)))
		}),
		around("cms-attributes", "more than 4096 attributes", light, cms.MaxAttributes-1, func(_ testing.TB, n int) []byte {
			return signedBy(signerInfo(attribute("2.999", repeat(null, n))))
		}),
		past("cms-attributes-many", "more than 4096 attributes", heavy, func(testing.TB) []byte {
			return signedBy(signerInfo(bytes.Repeat(attribute("2.999", repeat(null, ber.MaxElements)), 200)))
		}),
		past("cms-indefinite", "elements within indefinite lengths", light, func(testing.TB) []byte {
			return withCertificates(wrap("\xa0\x80", repeat(null, 1_000_000), "\x00\x00"))
		}),
		past("cms-pieces", "tiny pieces", light, func(testing.TB) []byte {
			return signedData(wrap("\x24\x80", repeat("\x04\x00\x24\x00", 400_000), "\x00\x00"), nil, signerInfo())
		}),
		bySize("cms-envelope", "signers take more than", cms.MaxEnvelope, func(n int) []byte {
			return withCertificates(ber.Encode(ber.Context(0), octets(make([]byte, n))))
		}),
		bySize("cms-base64", "it is in base64 and larger", cms.MaxArmoured/4*3, func(n int) []byte {
			return base64.StdEncoding.AppendEncode(nil, signedData(octets(make([]byte, n)), nil, signerInfo()))
		}),
		around("cms-signers", "more than 256 signers", light, cades.MaxSigners, func(_ testing.TB, n int) []byte { return signedBy(bytes.Repeat(signerInfo(), n)) }),
		past("cms-signers-many", "more than 256 signers", heavy, func(testing.TB) []byte { return signedBy(bytes.Repeat(signerInfo(), ber.MaxElements)) }),
		around("cms-timestamps", "1024 time-stamps", light, cades.MaxTimestamps, func(_ testing.TB, n int) []byte {
			return signedBy(signerInfo(attribute(oidSignatureStamp, bytes.Repeat(stamp, n))))
		}),
		around("cms-countersignatures", "nested more than 16 deep", light, cades.MaxCountersignatureDepth, func(_ testing.TB, n int) []byte {
			info := signerInfo()
			for range n {
				info = signerInfo(attribute(cms.OIDCountersignature, info))
			}
			return signedBy(info)
		}),
		around("ers-chains", "more than 32 chains", light, ers.MaxChains, func(_ testing.TB, n int) []byte { return evidenceRecord(bytes.Repeat(ber.Seq(stamp), n)) }),
		around("ers-timestamps", "512 time-stamps", light, ers.MaxTimestamps, func(_ testing.TB, n int) []byte { return evidenceRecord(ber.Seq(bytes.Repeat(stamp, n))) }),
		past("ers-size", "is larger than", heavy, func(testing.TB) []byte { return evidenceRecord(octets(make([]byte, ers.MaxSize))) }),
		past("ers-hashes", "more than 500000 hashes", heavy, func(testing.TB) []byte {
			hashes := bytes.Repeat(ber.Seq(octets(make([]byte, 16))), ers.MaxSize/20-100)
			return evidenceRecord(ber.Seq(ber.Seq(ber.Encode(ber.Context(2), hashes), ber.Seq())))
		}),
		past("policy-size", "at most 4 MiB", light, func(testing.TB) []byte {
			issued := ber.Encode(ber.GeneralizedTime, []byte("20270101000000Z"))
			return ber.Seq(sha256ID(), ber.Seq(ber.EncodeOID("2.999"), issued, make([]byte, sigpolicy.MaxSize)))
		}),
	)
}
