package ers

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"example.com/archived/internal/ber"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/tsp"
)

// batchLabel starts the encoding of a batch:
//
//	Batch ::= SEQUENCE {
//	    label   UTF8String,
//	    token   ContentInfo,
//	    renews  SEQUENCE OF SEQUENCE { batch INTEGER, token ContentInfo, leaf BOOLEAN },
//	    files   SEQUENCE OF SEQUENCE { file INTEGER, leaf OCTET STRING, batch INTEGER } }
//
// The leaves of the tree are the digests of the tokens in renews that are marked, then those of files.
const batchLabel = "archived hash tree 1"

// Batch is one whole hash tree under one time-stamp. It holds numbers and digests, and no names.
// [History.Next] makes one.
type Batch struct {
	Hash pki.Hash
	// Token is nil until [Batch.Stamp] succeeds.
	Token *tsp.Token

	renews []renewed
	files  []leaf
	tree   tree
}

// renewed is an earlier batch that this one carries on, with its token as it is covered: with
// validation data added.
type renewed struct {
	batch uint64
	token []byte
	// leaf marks a time-stamp renewal. Otherwise the token is covered through the files' leaves.
	leaf bool
}

// leaf stands for a file: its digest, or in a hash-tree renewal, the digest of that and of the
// file's record up to the batch from.
type leaf struct {
	file, from uint64
	value      []byte
}

// Empty reports whether there is nothing to time-stamp.
func (b *Batch) Empty() bool { return b.tree == nil }

func (b *Batch) grow() {
	leaves := make([][]byte, 0, len(b.renews)+len(b.files))
	for _, r := range b.renews {
		if r.leaf {
			leaves = append(leaves, b.Hash.Sum(r.token))
		}
	}
	for _, f := range b.files {
		leaves = append(leaves, f.value)
	}
	if len(leaves) > 0 {
		b.tree = newTree(b.Hash, leaves)
	}
}

// Stamp obtains the one time-stamp of a batch that is not empty.
func (b *Batch) Stamp(ctx context.Context, stamper tsp.Stamper) error {
	token, err := stamper.Stamp(ctx, b.Hash, b.tree.root())
	if err != nil {
		return err
	}
	if token.Hash != b.Hash || !bytes.Equal(token.Imprint, b.tree.root()) {
		return errors.New("the time-stamp is not over the root of the hash tree")
	}
	for _, r := range b.renews {
		if earlier, err := tsp.Parse(r.token); err != nil || !token.Time.After(earlier.Time) {
			return errors.New("the hash tree's time-stamp is not later than one that it renews: check the clocks")
		}
	}
	b.Token = inDER(token)
	return nil
}

// Marshal encodes a batch that has its time-stamp.
func (b *Batch) Marshal() []byte {
	var renews, files []byte
	for _, r := range b.renews {
		renews = append(renews, ber.Seq(ber.EncodeInt(int64(r.batch)), r.token, ber.EncodeBool(r.leaf))...)
	}
	for _, f := range b.files {
		files = append(files, ber.Seq(ber.EncodeInt(int64(f.file)), ber.Encode(ber.OctetString, f.value), ber.EncodeInt(int64(f.from)))...)
	}
	return ber.Seq(ber.Encode(ber.UTF8String, []byte(batchLabel)), b.Token.Raw, ber.Seq(renews), ber.Seq(files))
}

// ParseBatch reads what [Batch.Marshal] wrote, and checks that the tree leads to the token's imprint.
func ParseBatch(der []byte) (*Batch, error) {
	outer := ber.NewReader(der)
	r := outer.Enter(ber.Sequence)
	if r.Text() != batchLabel {
		return nil, errors.New("not a hash tree that this version of archived reads")
	}
	token, err := tsp.Parse(r.Next(ber.Sequence).Raw)
	if err != nil {
		return nil, fmt.Errorf("the hash tree's time-stamp: %w", err)
	}
	b := &Batch{Hash: token.Hash, Token: token}
	for list := r.Enter(ber.Sequence); list.More(); {
		in := list.Enter(ber.Sequence)
		b.renews = append(b.renews, renewed{batch: readNumber(in), token: in.Next(ber.Sequence).Raw, leaf: in.Bool()})
	}
	for list := r.Enter(ber.Sequence); list.More(); {
		in := list.Enter(ber.Sequence)
		b.files = append(b.files, leaf{file: readNumber(in), value: in.Octets(), from: readNumber(in)})
	}
	outer.Fail(r.End())
	if err := outer.End(); err != nil {
		return nil, fmt.Errorf("the hash tree cannot be read: %w", err)
	}
	if b.grow(); b.Empty() || !bytes.Equal(b.tree.root(), token.Imprint) {
		return nil, errors.New("the root of the hash tree is not the imprint of its time-stamp")
	}
	return b, nil
}

func readNumber(r *ber.Reader) (n uint64) {
	for _, b := range r.Next(ber.Integer).Body {
		n = n<<8 | uint64(b)
	}
	return n
}
