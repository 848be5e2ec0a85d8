// Package cardtest issues student-card records for tests. Start with [NewIssuer].
package cardtest

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha1"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/big"
	"slices"
	"testing"
)

// Number is the registration number of every test issuer.
const Number = 9

// The secrets of every test issuer, both of version 1.
var (
	K1 = []byte("test key one 16B")
	K2 = []byte("test key two 16B")
)

// Blocks are the texts of a record in which every field is well formed. The card is in date from
// 2024-09-01 to 2025-09-30.
var Blocks = [3]string{
	"1|20240901|20250930|20240820",
	"700000001|01001|2|F|Bc.|Skúšobné Meno|Vzorové-Priezvisko|DiS.",
	"TEST004711|20010203|Príkladová 1/A|Vzorov|01002|SK|Dočasná 22|Skúšobnice|01003",
}

// Issuer signs records with a key of its own.
type Issuer struct {
	t   testing.TB
	key *ecdsa.PrivateKey
}

// NewIssuer makes a new key on P-192 (FIPS 186-4, D.1.2.1).
func NewIssuer(t testing.TB) *Issuer {
	t.Helper()
	number := func(hex string) *big.Int { n, _ := new(big.Int).SetString(hex, 16); return n }
	key, err := ecdsa.GenerateKey(&elliptic.CurveParams{
		Name: "P-192", BitSize: 192,
		P:  number("FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEFFFFFFFFFFFFFFFF"),
		N:  number("FFFFFFFFFFFFFFFFFFFFFFFF99DEF836146BC9B1B4D22831"),
		B:  number("64210519E59C80E70FA7E9AB72243049FEB8DEECC146B9B1"),
		Gx: number("188DA80EB03090F67CBF20EB43A18800F4FF0AFD82FF1012"),
		Gy: number("07192B95FFC8DA78631011ED6B24CDD573F977A11E794811"),
	}, rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return &Issuer{t, key}
}

// KeyFile returns a card key file with the issuer's public key, K1 and K2.
func (i *Issuer) KeyFile() []byte {
	return KeyFile(slices.Concat([]byte{0x04}, pair(i.key.X, i.key.Y)))
}

// KeyFile returns a card key file with the given public key, K1 and K2.
func KeyFile(publicKey []byte) []byte {
	const format = `[[issuer]]
number = %d
public_key = "%X"
[[k1]]
version = 1
key = "%X"
[[k2]]
version = 1
key = "%x"
`
	return fmt.Appendf(nil, format, Number, publicKey, K1, K2)
}

// Record returns a record with the given texts, signed for the chip with this UID.
func (i *Issuer) Record(uid []byte, blocks [3]string) []byte {
	i.t.Helper()
	body := Body(blocks, func(key, plain []byte) []byte {
		block, err := aes.NewCipher(key)
		if err != nil {
			i.t.Fatal(err)
		}
		cipher.NewCBCEncrypter(block, make([]byte, aes.BlockSize)).CryptBlocks(plain, plain)
		return plain
	})
	digest := sha1.Sum(slices.Concat(body, uid))
	r, s, err := ecdsa.Sign(rand.Reader, i.key, digest[:])
	if err != nil {
		i.t.Fatal(err)
	}
	return append(body, pair(r, s)...)
}

// Body returns a record without its signature, leaving AES to encrypt.
func Body(blocks [3]string, encrypt func(key, plain []byte) []byte) []byte {
	body := []byte{5, 1, 1, Number}
	for _, text := range blocks {
		body = binary.LittleEndian.AppendUint16(body, uint16(len(text)))
	}
	body = pad(append(pad(body, 0), blocks[0]...), 0)
	for i, key := range [][]byte{K1, K2} {
		plain := pad([]byte(blocks[i+1]), 4)
		plain = binary.LittleEndian.AppendUint32(plain, ^crc32.ChecksumIEEE(plain))
		body = append(body, encrypt(key, plain)...)
	}
	return body
}

// pad adds zeros until spare more bytes would end a 16-byte block.
func pad(b []byte, spare int) []byte {
	for (len(b)+spare)%16 != 0 {
		b = append(b, 0)
	}
	return b
}

func pair(a, b *big.Int) []byte {
	return slices.Concat(a.FillBytes(make([]byte, 24)), b.FillBytes(make([]byte, 24)))
}
