//nolint:staticcheck // the generic curve is the reference
package legacy

import (
	"math/big"
	"math/rand/v2"
	"testing"
)

func p192Curve() p192 { return CurveByOID("1.2.840.10045.3.1.1").curve.(p192) }

// Faults of carrying show at words of all zeros or all ones, which random numbers never have.
func TestP192FieldAgreesWithBigInt(t *testing.T) {
	p := p192Curve().P
	words := []uint64{0, 1, 1 << 63, 1<<64 - 2, 1<<64 - 1, 0x9E3779B97F4A7C15}
	var values []element
	for i := range 6 * 6 * 6 {
		if e := (element{words[i%6], words[i/6%6], words[i/36]}); e.toInt().Cmp(p) < 0 {
			values = append(values, e)
		}
	}
	for _, a := range values {
		for _, b := range values {
			x, y := a.toInt(), b.toInt()
			got := [...]element{a.add(b), a.sub(b), a.mul(b)}
			for i, want := range []*big.Int{new(big.Int).Add(x, y), new(big.Int).Sub(x, y), new(big.Int).Mul(x, y)} {
				if got[i] != toElement(want.Mod(want, p)) {
					t.Fatalf("%x %c %x = %x, want %x", x, "+-*"[i], y, got[i].toInt(), want)
				}
			}
		}
	}
}

func TestP192MultiplicationAgreesWithTheGenericOne(t *testing.T) {
	c := p192Curve()
	var scalars [][]byte
	for offset := range int64(6) { // around the order, the sum meets infinity and the point itself
		scalars = append(scalars, big.NewInt(offset).Bytes(), new(big.Int).Add(c.N, big.NewInt(offset-2)).Bytes())
	}
	random := rand.NewChaCha8([32]byte{})
	for range 40 {
		k := make([]byte, 24)
		_, _ = random.Read(k)
		scalars = append(scalars, k)
	}
	px, py := c.Gx, c.Gy
	for _, k := range scalars {
		x, y := c.ScalarMult(px, py, k)
		wantX, wantY := c.CurveParams.ScalarMult(px, py, k)
		if x.Cmp(wantX) != 0 || y.Cmp(wantY) != 0 {
			t.Fatalf("%x times (%x, %x) differs", k, px, py)
		}
		if c.IsOnCurve(x, y) {
			px, py = x, y
		}
	}
}
