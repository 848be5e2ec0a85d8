// Package ers verifies and makes evidence records (RFC 4998): hash trees under time-stamps, renewed
// before the time-stamps or the hash grow weak.
//
// It reads the shapes that other products write, and writes only those of the RFC. Every digest is
// over stored bytes; trust in the time-stamps is left to package ltv. Start with [Verify] to judge a
// record, and with [History] to time-stamp files in batches and draw one file's record from them.
package ers

import (
	"errors"
	"fmt"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
)

// Kind is the [verdict.Report.Kind] of this format.
const Kind = "ers"

// Limits on one record.
const (
	MaxSize       = 128 << 20
	MaxChains     = 32
	MaxTimestamps = 512
	// maxHashes counts the values in all its hash trees.
	maxHashes = 500_000
)

var errUnsupported = errors.New("the evidence record is not supported")

// Record is an EvidenceRecord (Section 3.1).
type Record struct {
	// Chains come oldest first. Each has at least one time-stamp, and keeps to one hash.
	Chains [][]ArchiveTimestamp

	// The rest is only read.
	rawChains [][]byte
	data      pki.Data // from cryptoInfos
}

// ArchiveTimestamp is a token with a reduced hash tree (Section 4.1).
type ArchiveTimestamp struct {
	// Hash is zero if the record leaves it to the token.
	Hash pki.Hash
	// Lists is the reduced tree. Without one, the token's imprint is the only leaf.
	Lists [][][]byte
	Token []byte
}

// Sniff reports whether a file that starts with head is shaped like an evidence record: a version,
// a list of hash algorithms, and one of the three fields that may follow.
func Sniff(head []byte) bool {
	h, err := ber.ParseHeader(head)
	if err != nil || h.Tag != ber.Sequence {
		return false
	}
	r := ber.NewReader(head[h.Size:])
	version, algorithms := r.Next(ber.Integer), r.Next(ber.Sequence)
	if r.Err() != nil || len(version.Body) != 1 || version.Body[0] > 9 {
		return false
	}
	rest := head[h.Size+len(version.Raw)+len(algorithms.Raw):]
	if len(rest) == 0 || ber.Tag(rest[0]) != ber.Sequence && ber.Tag(rest[0]) != ber.Context(0) && ber.Tag(rest[0]) != ber.Context(1) {
		return false
	}
	first := algorithms.Reader().Enter(ber.Sequence)
	first.OID()
	first.Optional(ber.Null)
	return first.End() == nil || len(algorithms.Body) == 0 && version.Body[0] == 1
}

// Parse reads a record in DER or BER. It checks no digest.
func Parse(der []byte) (*Record, error) {
	outer := ber.NewReader(der)
	r := outer.Enter(ber.Sequence)
	if version := r.Int(); r.Err() == nil && version != 1 {
		return nil, fmt.Errorf("%w: its version is %d instead of 1", errUnsupported, version)
	}
	r.Next(ber.Sequence) // digestAlgorithms, which each time-stamp repeats
	record := &Record{data: readCryptoInfos(r.Optional(ber.Context(0)))}
	if r.Optional(ber.Context(1)).Present() {
		return nil, fmt.Errorf("%w: it is about encrypted data (RFC 4998, Section 6)", errUnsupported)
	}
	stamps, hashes := 0, 0
	for _, e := range r.Enter(ber.Sequence).Rest() {
		members := r.Inside(e).Rest()
		if stamps += len(members); stamps > MaxTimestamps || len(record.Chains) == MaxChains {
			return nil, fmt.Errorf("%w: it has more than %d chains or %d time-stamps", errUnsupported, MaxChains, MaxTimestamps)
		}
		if e.Tag != ber.Sequence || len(members) == 0 {
			r.Fail(errors.New("a chain holds no time-stamp"))
		}
		chain := make([]ArchiveTimestamp, len(members))
		for i, member := range members {
			chain[i] = readTimestamp(r.Inside(member), &hashes)
		}
		record.Chains, record.rawChains = append(record.Chains, chain), append(record.rawChains, e.Raw)
	}
	if stamps == 0 {
		r.Fail(errors.New("it holds no time-stamp"))
	}
	outer.Fail(r.End())
	return record, outer.End()
}

// readTimestamp adds the number of its hashes to count.
func readTimestamp(r *ber.Reader, count *int) (t ArchiveTimestamp) {
	if algorithm := r.Optional(ber.Context(0)); algorithm.Present() {
		var err error
		if t.Hash, err = pki.ParseHash(ber.Seq(algorithm.Body)); err != nil {
			r.Fail(fmt.Errorf("%w: %w", errUnsupported, err))
		}
	}
	r.Optional(ber.Context(1)) // attributes, which the token does not cover
	for lists := r.Inside(r.Optional(ber.Context(2))); lists.More(); {
		var list [][]byte
		for values := lists.Enter(ber.Sequence); values.More(); {
			if *count++; *count > maxHashes {
				r.Fail(fmt.Errorf("%w: it has more than %d hashes", errUnsupported, maxHashes))
			}
			if list = append(list, values.Octets()); len(list[len(list)-1]) < minDigestSize {
				r.Fail(errors.New("a hash tree holds a value that is too short for a hash"))
			}
		}
		if t.Lists = append(t.Lists, list); len(list) == 0 {
			r.Fail(errors.New("a hash tree holds an empty list"))
		}
	}
	t.Token = r.Next(ber.Sequence).Raw
	r.Fail(r.End())
	return t
}

const minDigestSize = 16

// readCryptoInfos takes the certificates, CRLs and OCSP responses out of the attributes. The RFC
// leaves their types open, so values are known by their shape, however they are wrapped.
func readCryptoInfos(infos ber.Element) (data pki.Data) {
	const maxDepth, maxElements = 7, 2000
	visited := 0
	var visit func(e ber.Element, depth int)
	visit = func(e ber.Element, depth int) {
		if visited++; visited > maxElements || depth > maxDepth {
			return
		}
		if e.Tag == ber.Sequence && depth > 1 && data.Add(e.Raw) == nil || e.Tag == ber.OctetString && data.Add(e.Body) == nil {
			return
		}
		if e.Tag&ber.Constructed != 0 {
			for _, child := range e.Reader().Rest() {
				visit(child, depth+1)
			}
		}
	}
	visit(infos, 0)
	return data
}

// Marshal encodes a record whose time-stamps all name their hash.
func (r *Record) Marshal() []byte {
	var algorithms [][]byte
	listed := map[pki.Hash]bool{}
	for _, chain := range r.Chains {
		if h := chain[0].Hash; !listed[h] {
			algorithms, listed[h] = append(algorithms, h.Marshal()), true
		}
	}
	return ber.Seq(ber.EncodeInt(1), ber.Seq(algorithms...), r.sequence())
}

// sequence encodes the ArchiveTimeStampSequence.
func (r *Record) sequence() []byte {
	chains := make([][]byte, len(r.Chains))
	for i, chain := range r.Chains {
		stamps := make([][]byte, len(chain))
		for j, t := range chain {
			stamps[j] = t.marshal()
		}
		chains[i] = ber.Seq(stamps...)
	}
	return ber.Seq(chains...)
}

func (t ArchiveTimestamp) marshal() []byte {
	var tree []byte
	for _, list := range t.Lists {
		var values []byte
		for _, value := range list {
			values = append(values, ber.Encode(ber.OctetString, value)...)
		}
		tree = append(tree, ber.Seq(values)...)
	}
	if tree != nil {
		tree = ber.Encode(ber.Context(2), tree)
	}
	return ber.Seq(ber.Retag(ber.Context(0), t.Hash.Marshal()), tree, t.Token)
}

// Newest returns the time-stamp that no other covers.
func (r *Record) Newest() *ArchiveTimestamp {
	chain := r.Chains[len(r.Chains)-1]
	return &chain[len(chain)-1]
}
