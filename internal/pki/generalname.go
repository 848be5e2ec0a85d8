package pki

import (
	"errors"
	"slices"
	"strings"

	"example.com/archived/internal/ber"
)

// The forms of GeneralName (RFC 5280, Section 4.2.1.6) that we can compare, by tag number.
const (
	formEmail     = 1
	formDNS       = 2
	formDirectory = 4
	formURI       = 6
	formIP        = 7
)

// generalName holds a directory name as its comparison key, and any other form as its contents.
type generalName struct {
	form  byte
	value string
}

func directoryName(n Name) generalName { return generalName{formDirectory, n.key} }

func readGeneralName(r *ber.Reader) generalName {
	e := r.Any()
	if e.Tag&0xc0 != 0x80 {
		r.Fail(errors.New("a general name is malformed"))
	}
	if form := byte(e.Tag & 0x1f); form != formDirectory {
		return generalName{form, string(e.Body)}
	}
	return directoryName(readName(r.Inside(e)))
}

func readGeneralNames(list *ber.Reader) []generalName {
	var names []generalName
	for list.More() {
		names = append(names, readGeneralName(list))
	}
	return names
}

// anyInCommon reports whether two lists share a name.
func anyInCommon(a, b []generalName) bool {
	in := make(map[generalName]bool, len(a))
	for _, n := range a {
		in[n] = true
	}
	return slices.ContainsFunc(b, func(n generalName) bool { return in[n] })
}

// reasonSet holds the ReasonFlags of RFC 5280, Section 4.2.1.13, as their first two bytes.
type reasonSet uint16

const allReasons reasonSet = 0x7f80

// readReasons reads the optional field [n] ReasonFlags; an absent one means all.
func readReasons(r *ber.Reader, n byte) reasonSet {
	e := r.Optional(ber.ContextPrimitive(n))
	if !e.Present() {
		return allReasons
	}
	bits, err := e.Bits()
	r.Fail(err)
	var two [2]byte
	copy(two[:], bits)
	return (reasonSet(two[0])<<8 | reasonSet(two[1])) & allReasons
}

// distributionPoint says where, and from whom, CRLs for a certificate come.
type distributionPoint struct {
	names      []generalName
	reasons    reasonSet
	crlIssuers []generalName
}

func readDistributionPoints(r *ber.Reader, issuer Name) []distributionPoint {
	var points []distributionPoint
	for list := r.Enter(ber.Sequence); list.More(); {
		fields := list.Enter(ber.Sequence)
		name := fields.Optional(ber.Context(0))
		p := distributionPoint{reasons: readReasons(fields, 1)}
		p.crlIssuers = readGeneralNames(fields.Inside(fields.Optional(ber.Context(2))))
		base := directoryName(issuer)
		if i := slices.IndexFunc(p.crlIssuers, func(n generalName) bool { return n.form == formDirectory }); i >= 0 {
			base = p.crlIssuers[i]
		}
		if p.names = readPointName(fields.Inside(name), base); fields.End() == nil {
			points = append(points, p)
		}
	}
	return points
}

// readPointName reads a DistributionPointName, which may be relative to the CRL issuer's name.
func readPointName(r *ber.Reader, crlIssuer generalName) []generalName {
	switch {
	case !r.More():
		return nil
	case r.Peek() == ber.Context(1):
		relative := newName(nil, appendRelativeName(nil, r.Enter(ber.Context(1))))
		return []generalName{{formDirectory, crlIssuer.value + relative.key}}
	}
	return readGeneralNames(r.Enter(ber.Context(0)))
}

func urlsOf(points []distributionPoint) []string {
	var urls []string
	for _, p := range points {
		for _, n := range p.names {
			if n.form == formURI {
				urls = append(urls, strings.TrimSpace(n.value))
			}
		}
	}
	return urls
}
