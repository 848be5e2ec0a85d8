package card

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"hash/crc32"
)

// The layout of a record (Annex 2): header, blocks 0 to 2, signature, with no gaps.
const (
	recordVersion = 5
	headerSize    = 16
	crcSize       = 4
	signatureSize = 48
	maxRecordSize = 480
)

// header is the first 16 bytes of a record.
type header struct {
	version    int
	keyVersion [3]int // by block; block 0 is not encrypted
	issuer     int
	length     [3]int // of each block's text, in bytes
}

func parseHeader(b []byte) header {
	h := header{version: int(b[0]), keyVersion: [3]int{0, int(b[1]), int(b[2])}, issuer: int(b[3])}
	for i := range h.length {
		h.length[i] = int(binary.LittleEndian.Uint16(b[4+2*i:]))
	}
	return h
}

// offset returns where a block starts. Block 3 stands for the signature.
func (h header) offset(block int) int {
	offset := headerSize
	for i, n := range h.length[:block] {
		if i > 0 {
			n += crcSize
		}
		offset += (n + aes.BlockSize - 1) / aes.BlockSize * aes.BlockSize
	}
	return offset
}

func (h header) recordSize() int { return h.offset(3) + signatureSize }

// A record has no magic number, so it is known by three signs: the version, plausible lengths, and
// the clear text of block 0. Any two will do, so that a record which is altered, or of another
// version, is still found and can be reported as such.
const enoughSigns = 2

// signs counts the signs of a record at the start of b.
func signs(b []byte) int {
	if len(b) < headerSize {
		return 0
	}
	n := 0
	for _, sign := range [...]bool{b[0] == recordVersion, plausibleLengths(b), startsLikeBlock0(b[headerSize:])} {
		if sign {
			n++
		}
	}
	return n
}

func plausibleLengths(b []byte) bool {
	if [6]byte(b[10:]) != [6]byte{} {
		return false
	}
	h, filled := parseHeader(b), 0
	for i, n := range h.length {
		if n >= len(blockFields[i])-1 { // room for the separators
			filled++
		}
	}
	return filled >= 2 && h.recordSize() <= maxRecordSize
}

// startsLikeBlock0 reports whether b starts with a card type and two dates, each followed by a bar.
func startsLikeBlock0(b []byte) bool {
	const shape = "0|00000000|00000000|"
	if len(b) < len(shape) {
		return false
	}
	for i := range len(shape) {
		if digit := '0' <= b[i] && b[i] <= '9'; shape[i] == '0' && !digit || shape[i] == '|' && b[i] != '|' {
			return false
		}
	}
	return true
}

// decrypt opens block 1 or 2 (Article 9(5)): AES-128-CBC with a zero IV over the text, its padding
// and a CRC. The CRC is the IEEE one without the final inversion, stored little-endian.
func decrypt(key cipher.Block, stored []byte) (padded []byte, ok bool) {
	plain := bytes.Clone(stored)
	cipher.NewCBCDecrypter(key, make([]byte, aes.BlockSize)).CryptBlocks(plain, plain)
	padded, crc := plain[:len(plain)-crcSize], plain[len(plain)-crcSize:]
	return padded, ^crc32.ChecksumIEEE(padded) == binary.LittleEndian.Uint32(crc)
}
