package store

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"time"

	"example.com/archived/internal/pki"
)

// ErrIndexDamaged is the cause when the index holds something that was never written to it.
var ErrIndexDamaged = errors.New("the index is damaged; `archived reindex` rebuilds it, and no evidence is lost")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum covers a value and its key, since bbolt has no checksums on its data pages.
func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func withChecksum(key, value []byte) []byte {
	return binary.BigEndian.AppendUint32(value, checksum(key, value))
}

// checked returns a value without its checksum. Like the other decoders it panics on damage,
// as bbolt itself does; Store.View and Store.Update turn both into ErrIndexDamaged.
func checked(key, stored []byte) []byte {
	n := len(stored) - crc32.Size
	if n < 0 || binary.BigEndian.Uint32(stored[n:]) != checksum(key, stored[:n]) {
		panic(ErrIndexDamaged)
	}
	return stored[:n]
}

func numberKey[N ~uint64](n N) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

func decodeJSON(data []byte, v any) {
	if json.Unmarshal(data, v) != nil {
		panic(ErrIndexDamaged)
	}
}

// Objects are too many for JSON: an audit reads every one.

const (
	flagExamine = 1 << iota
	flagAttachment
	flagNameFile
)

func encodeObject(o *Object) []byte {
	b := make([]byte, 0, 96+len(o.Name)+len(o.Path)+len(o.Source)+len(o.Digest.Sum))
	for _, s := range []string{o.Path, string(o.Name), string(o.Source), string(o.Digest.Sum)} {
		b = append(binary.AppendUvarint(b, uint64(len(s))), s...)
	}
	var flags uint64
	if o.Examine {
		flags |= flagExamine
	}
	if o.Attachment {
		flags |= flagAttachment
	}
	if o.NameFile != nil {
		flags |= flagNameFile
	}
	for _, n := range []uint64{
		uint64(o.Digest.Hash), uint64(o.Size), o.Link, flags,
		uint64(o.Supersedes), uint64(o.SupersededBy), uint64(o.VersionOf),
		uint64(o.Stored.Unix()), uint64(o.Modified.Unix()),
	} {
		b = binary.AppendUvarint(b, n)
	}
	if d := o.NameFile; d != nil {
		b = append(binary.AppendUvarint(binary.AppendUvarint(b, uint64(d.Hash)), uint64(len(d.Sum))), d.Sum...)
	}
	for _, id := range o.Versions {
		b = binary.AppendUvarint(b, uint64(id))
	}
	return b
}

// decodePath returns the first field of an encoded object.
func decodePath(b []byte) string {
	n, size := binary.Uvarint(b)
	return string(b[size:][:n])
}

func decodeObject(id ID, b []byte) *Object {
	number := func() uint64 {
		n, size := binary.Uvarint(b)
		if size <= 0 {
			panic(ErrIndexDamaged)
		}
		b = b[size:]
		return n
	}
	text := func() string {
		n := number()
		s := string(b[:n])
		b = b[n:]
		return s
	}
	o := &Object{ID: id, Path: text(), Name: Name(text()), Source: Name(text())}
	o.Digest.Sum = []byte(text())
	o.Digest.Hash, o.Size, o.Link = pki.Hash(number()), int64(number()), number()
	flags := number()
	o.Examine, o.Attachment = flags&flagExamine != 0, flags&flagAttachment != 0
	o.Supersedes, o.SupersededBy, o.VersionOf = ID(number()), ID(number()), ID(number())
	o.Stored = time.Unix(int64(number()), 0).UTC()
	o.Modified = time.Unix(int64(number()), 0).UTC()
	if flags&flagNameFile != 0 {
		o.NameFile = &Digest{pki.Hash(number()), []byte(text())}
	}
	for len(b) > 0 {
		o.Versions = append(o.Versions, ID(number()))
	}
	return o
}
