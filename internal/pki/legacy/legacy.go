// Package legacy is the one place that uses deprecated cryptography: DSA, RIPEMD-160, and
// elliptic curves other than the four that the standard library maintains. Old signatures need
// them. They do not run in constant time, so this package only verifies and never signs.
// Start with [CurveByOID] and [DSAKey].
//
//nolint:staticcheck // deprecated algorithms are this package's job
package legacy

import (
	"crypto/dsa"
	"crypto/ecdsa"
	"crypto/elliptic"
	"errors"
	"math/big"
	"sync"

	"github.com/ProtonMail/go-crypto/brainpool"
	_ "golang.org/x/crypto/ripemd160" // registers crypto.RIPEMD160
)

// DSAKey is a DSA public key. P, Q and G are nil in a key that inherits them from its issuer.
type DSAKey struct{ P, Q, G, Y *big.Int }

// Verify checks a signature over a digest of any length.
func (k *DSAKey) Verify(digest []byte, r, s *big.Int) bool {
	// FIPS 186-4, Section 4.6: only the leftmost bits count. dsa.Verify leaves this to its caller.
	digest = digest[:min(len(digest), k.Q.BitLen()/8)]
	return dsa.Verify(&dsa.PublicKey{Parameters: dsa.Parameters{P: k.P, Q: k.Q, G: k.G}, Y: k.Y}, digest, r, s)
}

// Curve is a named curve y² = x³ + ax + b over a prime field.
type Curve struct {
	oid   string
	curve elliptic.Curve
	a, b  *big.Int
}

var curves = sync.OnceValue(func() []*Curve {
	return []*Curve{
		minus3("1.2.840.10045.3.1.1", p192{&elliptic.CurveParams{ // FIPS 186-4, Section D.1.2.1
			Name: "P-192", BitSize: 192,
			P:  hexInt("fffffffffffffffffffffffffffffffeffffffffffffffff"),
			N:  hexInt("ffffffffffffffffffffffff99def836146bc9b1b4d22831"),
			B:  hexInt("64210519e59c80e70fa7e9ab72243049feb8deecc146b9b1"),
			Gx: hexInt("188da80eb03090f67cbf20eb43a18800f4ff0afd82ff1012"),
			Gy: hexInt("07192b95ffc8da78631011ed6b24cdd573f977a11e794811"),
		}}),
		minus3("1.3.132.0.33", elliptic.P224()),
		minus3("1.2.840.10045.3.1.7", elliptic.P256()),
		minus3("1.3.132.0.34", elliptic.P384()),
		minus3("1.3.132.0.35", elliptic.P521()),
		// RFC 5639, Section 4.1.
		derived("1.3.36.3.3.2.8.1.1.7", brainpool.P256r1()),
		minus3("1.3.36.3.3.2.8.1.1.8", brainpool.P256t1()),
		derived("1.3.36.3.3.2.8.1.1.11", brainpool.P384r1()),
		minus3("1.3.36.3.3.2.8.1.1.12", brainpool.P384t1()),
		derived("1.3.36.3.3.2.8.1.1.13", brainpool.P512r1()),
		minus3("1.3.36.3.3.2.8.1.1.14", brainpool.P512t1()),
	}
})

func hexInt(s string) *big.Int {
	n, _ := new(big.Int).SetString(s, 16)
	return n
}

func minus3(oid string, c elliptic.Curve) *Curve {
	p := c.Params()
	return &Curve{oid, c, new(big.Int).Sub(p.P, big.NewInt(3)), p.B}
}

// derived solves the curve equation at G and 2G for a and b, which the brainpool package does not
// publish for its r1 curves.
func derived(oid string, c elliptic.Curve) *Curve {
	p := c.Params()
	linear := func(x, y *big.Int) *big.Int { // y² - x³, which is ax + b
		cube := new(big.Int).Exp(x, big.NewInt(3), p.P)
		return cube.Sub(new(big.Int).Mul(y, y), cube)
	}
	x2, y2 := c.Double(p.Gx, p.Gy)
	dx := new(big.Int).Sub(x2, p.Gx)
	a := new(big.Int).Sub(linear(x2, y2), linear(p.Gx, p.Gy))
	a.Mul(a, dx.ModInverse(dx.Mod(dx, p.P), p.P)).Mod(a, p.P)
	b := new(big.Int).Sub(linear(p.Gx, p.Gy), new(big.Int).Mul(a, p.Gx))
	return &Curve{oid, c, a, b.Mod(b, p.P)}
}

// CurveByOID finds a curve by its dotted object identifier; nil if it is unknown.
func CurveByOID(oid string) *Curve {
	for _, c := range curves() {
		if c.oid == oid {
			return c
		}
	}
	return nil
}

// CurveByParameters finds the named curve that explicit parameters spell out; nil if there is
// none. Every parameter must match, since a chosen generator lets anyone claim any key.
func CurveByParameters(prime, a, b, order *big.Int, generator []byte) *Curve {
	for _, c := range curves() {
		p := c.curve.Params()
		if p.P.Cmp(prime) != 0 || c.a.Cmp(a) != 0 || c.b.Cmp(b) != 0 || p.N.Cmp(order) != 0 {
			continue
		}
		if g, err := c.Key(generator); err == nil && g.X.Cmp(p.Gx) == 0 && g.Y.Cmp(p.Gy) == 0 {
			return c
		}
	}
	return nil
}

var errPoint = errors.New("the public key is not a point on its curve")

// Key reads a compressed or uncompressed point (SEC 1, Section 2.3.4). It refuses a point off the
// curve, on which verification would panic.
func (c *Curve) Key(point []byte) (*ecdsa.PublicKey, error) {
	p := c.curve.Params()
	size := (p.BitSize + 7) / 8
	if len(point) < 1+size {
		return nil, errPoint
	}
	x, rest := new(big.Int).SetBytes(point[1:1+size]), point[1+size:]
	var y *big.Int
	switch form := point[0]; {
	case form == 4 && len(rest) == size:
		y = new(big.Int).SetBytes(rest)
	case form&^1 == 2 && len(rest) == 0:
		y = new(big.Int).Mul(x, x)
		y.Add(y, c.a).Mul(y, x).Add(y, c.b).Mod(y, p.P)
		if y = y.ModSqrt(y, p.P); y != nil && y.Bit(0) != uint(form&1) {
			y.Sub(p.P, y)
		}
	}
	if y == nil || x.Cmp(p.P) >= 0 || y.Cmp(p.P) >= 0 || !c.curve.IsOnCurve(x, y) {
		return nil, errPoint
	}
	return &ecdsa.PublicKey{Curve: c.curve, X: x, Y: y}, nil
}
