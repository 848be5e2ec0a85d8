package limittest

import (
	"archive/zip"
	"bytes"
	"compress/flate"
	"fmt"
	"hash/crc32"
	"slices"
	"testing"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/check"
	"example.com/archived/internal/formats/asic"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/zepf"
)

// entries are n entries with the same bytes. name has a verb for their number unless n is 1.
type entries struct {
	name string
	data []byte
	n    int
}

func pack(t testing.TB, groups ...entries) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, g := range groups {
		var packed bytes.Buffer
		deflate, _ := flate.NewWriter(&packed, flate.BestSpeed)
		_, err := deflate.Write(g.data)
		must(t, err)
		must(t, deflate.Close())
		header := zip.FileHeader{
			Name: g.name, Method: zip.Deflate, CRC32: crc32.ChecksumIEEE(g.data),
			CompressedSize64: uint64(packed.Len()), UncompressedSize64: uint64(len(g.data)),
		}
		for i := range g.n {
			h := header
			if g.n > 1 {
				h.Name = fmt.Sprintf(g.name, i)
			}
			entry, err := w.CreateRaw(&h)
			must(t, err)
			_, err = entry.Write(packed.Bytes())
			must(t, err)
		}
	}
	must(t, w.Close())
	return out.Bytes()
}

func asicWith(t testing.TB, groups ...entries) []byte {
	return pack(t, append([]entries{{"mimetype", []byte(asic.MediaTypePrefix + "e+zip"), 1}}, groups...)...)
}

func zipInputs() []Input {
	const signatures = "META-INF/signatures%d.xml"
	signature := entries{"META-INF/signature.p7s", signedBy(signerInfo()), 1}
	return slices.Concat(
		around("zip-entries", "more than 200000 entries", heavy, zipfile.MaxEntries, func(t testing.TB, n int) []byte { return asicWith(t, signature, entries{"%d", nil, n - 2}) }),
		around("zip-expansion", "expand to more than", light, zipfile.FreeExpansion>>20-1, func(t testing.TB, n int) []byte {
			return asicWith(t, signature, entries{"%d", make([]byte, 1<<20), n})
		}),
		around("zip-depth", "nested more than 4 deep", light, zipfile.MaxNesting, func(t testing.TB, n int) []byte {
			inner := []byte("text")
			for range n {
				inner = asicWith(t, signature, entries{"inner.asice", inner, 1})
			}
			return inner
		}),
		around("zip-documents", "only the first 100 documents", light, check.MaxNested, func(t testing.TB, n int) []byte {
			return asicWith(t, signature, entries{"%d.p7m", signature.data, n})
		}),
		past("zip-in-memory", "held in memory", light, func(t testing.TB) []byte {
			return asicWith(t, entries{signatures, signedXML(repeat("x", zipfile.FreeLoaded/16)), 17})
		}),
		past("zip-reads", "read too many times", heavy, func(t testing.TB) []byte {
			// A reference with a transform is read anew each time.
			ref := bytes.Replace(reference([]byte(`<Transform Algorithm="`+dsig.TransformBase64+`"/>`)), []byte(`URI=""`), []byte(`URI="text"`), 1)
			return asicWith(t, entries{signatures, xmlSignature(ref), 100}, entries{"text", repeat("AAAA", 16<<20), 1})
		}),
		past("zip-xml-depth", "nested more than 256 deep", heavy, func(t testing.TB) []byte {
			return asicWith(t, entries{"META-INF/signatures.xml", signedXML(append(repeat("x", zipfile.FreeLoaded-4096), repeat("<a>", xmldoc.MaxDepth)...)), 1})
		}),
		past("zip-markup", "tags and attributes", light, func(t testing.TB) []byte {
			return asicWith(t, entries{signatures, signedXML(repeat("<a/>", xmldoc.MaxNodes/2)), 20})
		}),
		around("asic-signature-files", "more than 1000 signatures", light, asic.MaxProofs, func(t testing.TB, n int) []byte {
			return asicWith(t, entries{"META-INF/signature%d.p7s", signature.data, n})
		}),
		around("zepf-signature-files", "more than 1000 signature files", light, zepf.MaxSignatures, func(t testing.TB, n int) []byte {
			return pack(t, entries{"%d.p7m", signature.data, n})
		}),
		past("zepf-pairs", "signature files among", light, func(t testing.TB) []byte {
			return pack(t, entries{"%d.p7m", signature.data, zepf.MaxSignatures}, entries{"%d", nil, zepf.MaxPairs / zepf.MaxSignatures})
		}),
		past("zip-directory", "a directory of more than", heavy, func(t testing.TB) []byte {
			return asicWith(t, signature, entries{string(repeat("n", 1<<15)) + "%d", nil, zipfile.MaxDirectory >> 15})
		}),
		past("bundle-manifest-depth", "is not the manifest", light, func(t testing.TB) []byte { return pack(t, entries{check.BundleManifest, repeat("[", 100_000), 1}) }),
		past("bundle-manifest-values", "more than 500000 values", light, func(t testing.TB) []byte {
			return pack(t, entries{check.BundleManifest, wrap(`{"chains":[`, repeat("{},", 500_001), "{}]}"), 1})
		}),
	)
}
