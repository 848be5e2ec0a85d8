package legacy

import (
	"crypto/elliptic"
	"encoding/binary"
	"math/big"
	"math/bits"
)

// p192 is P-192 with its scalar multiplication in machine words. The generic one, on big.Int, is
// too slow for an audit of a university's student cards.
type p192 struct{ *elliptic.CurveParams }

func (c p192) ScalarBaseMult(k []byte) (x, y *big.Int) { return c.ScalarMult(c.Gx, c.Gy, k) }

// ScalarMult takes a point on the curve. Like the generic method, it returns (0, 0) for infinity.
func (c p192) ScalarMult(px, py *big.Int, k []byte) (x, y *big.Int) {
	ax, ay := toElement(px), toElement(py)
	var sum point
	for _, b := range k {
		for bit := byte(0x80); bit != 0; bit >>= 1 {
			if sum = sum.double(); b&bit != 0 {
				sum = sum.add(ax, ay)
			}
		}
	}
	if sum.z == (element{}) {
		return new(big.Int), new(big.Int)
	}
	inverse := toElement(new(big.Int).ModInverse(sum.z.toInt(), c.P))
	square := inverse.mul(inverse)
	return sum.x.mul(square).toInt(), sum.y.mul(square).mul(inverse).toInt()
}

// point is (x/z², y/z³) in Jacobian coordinates; with z = 0 it is the point at infinity.
type point struct{ x, y, z element }

// double relies on the curve's a being -3.
func (p point) double() point {
	zz, yy := p.z.mul(p.z), p.y.mul(p.y)
	m := p.x.sub(zz).mul(p.x.add(zz))
	m = m.twice().add(m)
	s := p.x.mul(yy).twice().twice()
	x := m.mul(m).sub(s.twice())
	return point{x, m.mul(s.sub(x)).sub(yy.mul(yy).twice().twice().twice()), p.y.mul(p.z).twice()}
}

// add adds the affine point (ax, ay). For opposite points h, and so z, comes out as zero.
func (p point) add(ax, ay element) point {
	if p.z == (element{}) {
		return point{ax, ay, element{lo: 1}}
	}
	zz := p.z.mul(p.z)
	h, r := ax.mul(zz).sub(p.x), ay.mul(zz).mul(p.z).sub(p.y)
	if h == (element{}) && r == (element{}) {
		return p.double()
	}
	hh := h.mul(h)
	hhh, v := hh.mul(h), hh.mul(p.x)
	x := r.mul(r).sub(hhh).sub(v.twice())
	return point{x, r.mul(v.sub(x)).sub(p.y.mul(hhh)), p.z.mul(h)}
}

// element is a number below the prime 2¹⁹² - 2⁶⁴ - 1.
type element struct{ lo, mid, hi uint64 }

func toElement(n *big.Int) element {
	b := n.FillBytes(make([]byte, 24))
	return element{binary.BigEndian.Uint64(b[16:]), binary.BigEndian.Uint64(b[8:]), binary.BigEndian.Uint64(b)}
}

func (a element) toInt() *big.Int {
	var b []byte
	for _, word := range [...]uint64{a.hi, a.mid, a.lo} {
		b = binary.BigEndian.AppendUint64(b, word)
	}
	return new(big.Int).SetBytes(b)
}

// plus and minus work modulo 2¹⁹², and also return the carry or the borrow.
func (a element) plus(b element) (sum element, carry uint64) {
	sum.lo, carry = bits.Add64(a.lo, b.lo, 0)
	sum.mid, carry = bits.Add64(a.mid, b.mid, carry)
	sum.hi, carry = bits.Add64(a.hi, b.hi, carry)
	return sum, carry
}

func (a element) minus(b element) (difference element, borrow uint64) {
	difference.lo, borrow = bits.Sub64(a.lo, b.lo, 0)
	difference.mid, borrow = bits.Sub64(a.mid, b.mid, borrow)
	difference.hi, borrow = bits.Sub64(a.hi, b.hi, borrow)
	return difference, borrow
}

// reduce takes a + carry·2¹⁹², which must be below twice the prime. Modulo 2¹⁹², to subtract the
// prime is to add 2⁶⁴ + 1.
func (a element) reduce(carry uint64) element {
	if less, over := a.plus(element{1, 1, 0}); over|carry != 0 {
		return less
	}
	return a
}

func (a element) add(b element) element { return element.reduce(a.plus(b)) }

func (a element) twice() element { return a.add(a) }

func (a element) sub(b element) element {
	difference, borrow := a.minus(b)
	difference, _ = difference.minus(element{borrow, borrow, 0})
	return difference
}

// mul reduces the product as in FIPS 186-4, Section D.2.1.
func (a element) mul(b element) element {
	var c [6]uint64
	for i, x := range [...]uint64{a.lo, a.mid, a.hi} {
		for j, y := range [...]uint64{b.lo, b.mid, b.hi} {
			hi, lo := bits.Mul64(x, y)
			lo, first := bits.Add64(lo, c[i+j], 0)
			lo, second := bits.Add64(lo, c[i+3], 0) // c[i+3] carries from word to word
			c[i+j], c[i+3] = lo, hi+first+second
		}
	}
	return element{c[0], c[1], c[2]}.reduce(0).
		add(element{c[3], c[3], 0}).
		add(element{0, c[4], c[4]}.reduce(0)).
		add(element{c[5], c[5], c[5]}.reduce(0))
}
