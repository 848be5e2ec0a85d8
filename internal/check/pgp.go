package check

import (
	"bytes"
	"compress/bzip2"
	"compress/flate"
	"compress/zlib"
	"context"
	"encoding/base64"
	"encoding/binary"
	"io"

	"example.com/archived/internal/textfile"
)

// pgpFormat only names OpenPGP signatures (RFC 9580). They rest on no certification authority, so
// there is nothing to judge them by and no validation data to keep.
var pgpFormat = format{
	kind:  KindUnknown,
	sniff: func(head []byte, size int64) bool { return pgpForm(head, size) != "" },
	verify: func(_ context.Context, in *input, _ Options) (Report, error) {
		head, err := in.start(HeadSize)
		return doubtful("pgp-not-verified", "the file is "+pgpForm(head, in.size)+
			"; an archive preserves it and proves when it existed, but archived does not verify it: use gpg --verify"), err
	},
}

const (
	pgpDetached = "a detached OpenPGP signature"
	pgpInline   = "a message with an OpenPGP signature"
)

// pgpForm says what kind of OpenPGP signature a file starts with; "" for none.
func pgpForm(head []byte, size int64) string {
	if len(head) > 0 && head[0]&0x80 != 0 {
		if form := pgpPackets(head, size, true); form != "" {
			return form
		}
	}
	if !bytes.Contains(head, []byte("-----BEGIN PGP ")) && !bytes.Contains(head, []byte("P\x00G\x00P\x00 ")) {
		return ""
	}
	label, body, _ := bytes.Cut(bytes.TrimSpace(textfile.DecodeLossy(head[:len(head)&^1])), []byte("\n"))
	switch string(bytes.TrimSpace(label)) {
	case "-----BEGIN PGP SIGNED MESSAGE-----":
		return "a clear-signed OpenPGP message"
	case "-----BEGIN PGP SIGNATURE-----":
		return pgpDetached + " in ASCII armour"
	case "-----BEGIN PGP MESSAGE-----": // which may be encrypted instead
		if form := pgpPackets(pgpUnarmour(body), size, true); form != "" {
			return form + ", in ASCII armour"
		}
	}
	return ""
}

// pgpUnarmour decodes as much of an armoured body as is there (Section 6.2).
func pgpUnarmour(body []byte) []byte {
	var text []byte
	for line := range bytes.Lines(body) {
		if !bytes.Contains(line, []byte(":")) {
			text = append(text, bytes.TrimSpace(line)...)
		}
	}
	data, _ := base64.StdEncoding.AppendDecode(nil, text) // it ends at the checksum, or is cut short
	return data
}

// pgpPackets looks at the first packet, closely enough that other binary files do not pass.
func pgpPackets(data []byte, size int64, mayUnpack bool) string {
	tag, length, body := pgpHeader(data)
	if len(body) < 8 || length > size {
		return ""
	}
	document := func(signatureType byte) bool { return signatureType <= 1 }
	known := func(key, hash byte) bool { return key >= 1 && key <= 31 && hash >= 1 && hash <= 14 }
	switch version := body[0]; {
	case tag == 2 && length > 16 && version >= 4 && version <= 6 && document(body[1]) && known(body[2], body[3]),
		tag == 2 && length > 16 && version == 3 && body[1] == 5 && document(body[2]):
		return pgpDetached
	case tag == 4 && (version == 3 && length == 13 || version == 6 && length > 50) && document(body[1]) && known(body[3], body[2]):
		return pgpInline
	case tag == 8 && mayUnpack && pgpPackets(pgpUnpack(body), 1<<16, false) != "":
		return pgpInline
	case tag == 8 && mayUnpack && bytes.HasPrefix(body, []byte("\x03BZh")) && size > HeadSize:
		return "an OpenPGP message, compressed and probably signed" // BZip2 yields nothing before its first block ends
	}
	return ""
}

// pgpHeader reads a packet header (Section 4.2). A length that is not stated in it is zero.
func pgpHeader(data []byte) (tag byte, length int64, body []byte) {
	if len(data) < 6 || data[0]&0x80 == 0 {
		return 0, 0, nil
	}
	if data[0]&0x40 == 0 {
		width := []int{1, 2, 4, 0}[data[0]&3]
		for _, b := range data[1 : 1+width] {
			length = length<<8 | int64(b)
		}
		return data[0] >> 2 & 15, length, data[1+width:]
	}
	switch tag, first := data[0]&63, int64(data[1]); {
	case first < 192:
		return tag, first, data[2:]
	case first < 224:
		return tag, (first-192)<<8 + int64(data[2]) + 192, data[3:]
	case first == 255:
		return tag, int64(binary.BigEndian.Uint32(data[2:])), data[6:]
	default:
		return tag, 0, data[2:]
	}
}

// pgpUnpack returns the first bytes inside a compressed packet (Section 5.6).
func pgpUnpack(body []byte) []byte {
	var r io.Reader = bytes.NewReader(body[1:])
	switch body[0] {
	case 0:
	case 1:
		r = flate.NewReader(r)
	case 2:
		z, err := zlib.NewReader(r)
		if err != nil {
			return nil
		}
		r = z
	case 3:
		r = bzip2.NewReader(r)
	default:
		return nil
	}
	start, _ := io.ReadAll(io.LimitReader(r, 32)) // the head may end before the packet does
	return start
}
