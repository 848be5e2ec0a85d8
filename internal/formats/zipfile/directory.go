package zipfile

import (
	"archive/zip"
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
)

// The records of PKWARE's APPNOTE.TXT, section 4.3, with the sizes of their fixed parts.
const (
	localMagic, localSize     = "PK\x03\x04", 30
	centralMagic, centralSize = "PK\x01\x02", 46
	endMagic, endSize         = "PK\x05\x06", 22
	end64Magic, end64Size     = "PK\x06\x06", 56
	locatorMagic, locatorSize = "PK\x06\x07", 20

	flagEncrypted  = 1 << 0
	flagDescriptor = 1 << 3
	flagUTF8       = 1 << 11

	extraZip64       = 0x0001
	extraUnicodePath = 0x7075
)

var le = binary.LittleEndian

// directory says where the central directory is, and where the record after it starts.
type directory struct{ count, offset, size, end int64 }

// offsetOf reads a 64-bit size or offset, capped so that sums of a few cannot overflow.
func offsetOf(b []byte) int64 { return int64(min(le.Uint64(b), 1<<60)) }

func (a *Archive) readEnd(size int64) (directory, error) {
	start := max(0, size-endSize-math.MaxUint16)
	tail, err := a.readAt(start, int(size-start))
	if err != nil {
		return directory{}, err
	}
	at := bytes.LastIndex(tail[:max(0, len(tail)-endSize+len(endMagic))], []byte(endMagic))
	if at < 0 {
		return directory{}, fmt.Errorf("%w: its directory is missing, so it was probably cut short", ErrMalformed)
	}
	b := tail[at:]
	rest := b[endSize:]
	a.Comment = string(rest[:min(len(rest), int(le.Uint16(b[20:])))])
	a.Slack = int64(len(rest) - len(a.Comment))
	dir := directory{int64(le.Uint16(b[10:])), int64(le.Uint32(b[16:])), int64(le.Uint32(b[12:])), start + int64(at)}
	if disk := le.Uint16(b[4:]); disk != 0 && disk != math.MaxUint16 {
		return dir, fmt.Errorf("%w: it is one part of a split archive", ErrUnsupported)
	}
	if dir.end < locatorSize+end64Size {
		return dir, nil
	}
	locator, err := a.readAt(dir.end-locatorSize, locatorSize)
	if err != nil || string(locator[:4]) != locatorMagic {
		return dir, err
	}
	return a.readEnd64(offsetOf(locator[8:]), dir)
}

func (a *Archive) readEnd64(at int64, short directory) (directory, error) {
	b, err := a.readAt(at, end64Size)
	if err != nil {
		return short, err
	}
	if string(b[:4]) != end64Magic || at+12+offsetOf(b[4:]) != short.end-locatorSize {
		return short, fmt.Errorf("%w: its ZIP64 end record is not where it should be", ErrMalformed)
	}
	dir := directory{offsetOf(b[32:]), offsetOf(b[48:]), offsetOf(b[40:]), at}
	agrees := func(short, long, marker int64) bool { return short == marker || short == long }
	if !agrees(short.count, dir.count, math.MaxUint16) || !agrees(short.offset, dir.offset, math.MaxUint32) || !agrees(short.size, dir.size, math.MaxUint32) {
		return dir, fmt.Errorf("%w: its two end records disagree", ErrAmbiguous)
	}
	return dir, nil
}

func (a *Archive) readDirectory(size int64) (directory, error) {
	dir, err := a.readEnd(size)
	switch {
	case err != nil:
		return dir, err
	case dir.offset+dir.size != dir.end:
		return dir, fmt.Errorf("%w: its directory is not where its end record says", ErrMalformed)
	case dir.size > MaxDirectory || !take(&a.budget.entries, dir.count):
		return dir, fmt.Errorf("%w: it has more than %d entries, or a directory of more than %d MiB", ErrLimit, MaxEntries, MaxDirectory>>20)
	}
	b, err := a.readAt(dir.offset, int(dir.size))
	for err == nil && len(b) > 0 && int64(len(a.Entries)) < dir.count {
		b, err = a.readCentral(b)
	}
	if err == nil && (len(b) > 0 || int64(len(a.Entries)) != dir.count) {
		err = fmt.Errorf("%w: its directory does not have the %d entries that it announces", ErrMalformed, dir.count)
	}
	return dir, err
}

// readCentral adds the entry at the start of b, and returns the rest.
func (a *Archive) readCentral(b []byte) ([]byte, error) {
	damaged := func() error {
		return fmt.Errorf("%w: entry %d of its directory cannot be read", ErrMalformed, len(a.Entries)+1)
	}
	if len(b) < centralSize || string(b[:4]) != centralMagic {
		return nil, damaged()
	}
	nameEnd := centralSize + int(le.Uint16(b[28:]))
	extraEnd := nameEnd + int(le.Uint16(b[30:]))
	end := extraEnd + int(le.Uint16(b[32:]))
	if end > len(b) {
		return nil, damaged()
	}
	e := &Entry{archive: a, Size: int64(le.Uint32(b[24:])), stored: int64(le.Uint32(b[20:])), start: int64(le.Uint32(b[42:]))}
	e.header = zip.FileHeader{
		Name: string(b[centralSize:nameEnd]), Extra: b[nameEnd:extraEnd], Comment: string(b[extraEnd:end]),
		CreatorVersion: le.Uint16(b[4:]), ReaderVersion: le.Uint16(b[6:]), Flags: le.Uint16(b[8:]), Method: le.Uint16(b[10:]),
		CRC32: le.Uint32(b[16:]), ExternalAttrs: le.Uint32(b[38:]),
		ModifiedTime: le.Uint16(b[12:]), ModifiedDate: le.Uint16(b[14:]), //nolint:staticcheck // only these keep the stored bits
	}
	if !widen(e.header.Extra, &e.Size, &e.stored, &e.start) {
		return nil, damaged()
	}
	e.Name = e.readings()[0]
	a.Entries = append(a.Entries, e)
	return b[end:], nil
}

// widen replaces the values that did not fit in 32 bits from the ZIP64 field (section 4.5.3).
func widen(extra []byte, values ...*int64) bool {
	field, _ := cutExtra(extra, extraZip64)
	for _, v := range values {
		if *v == math.MaxUint32 {
			if len(field) < 8 {
				return false
			}
			*v, field = offsetOf(field), field[8:]
		}
	}
	return true
}

// cutExtra returns the data of one extra field, and the other well-formed fields.
func cutExtra(extra []byte, id uint16) (field, others []byte) {
	for len(extra) >= 4 {
		end := 4 + int(le.Uint16(extra[2:]))
		if end > len(extra) {
			break
		}
		if le.Uint16(extra) != id {
			others = append(others, extra[:end]...)
		} else if field == nil {
			field = extra[4:end]
		}
		extra = extra[end:]
	}
	return field, others
}

// locate finds each entry's data. Some programs read the directory and others go through the file
// from its start, so both ways must give the same entries.
func (a *Archive) locate(directoryOffset int64) error {
	inFile := slices.SortedFunc(slices.Values(a.Entries), func(x, y *Entry) int { return cmp.Compare(x.start, y.start) })
	next := directoryOffset
	for _, e := range slices.Backward(inFile) {
		if err := e.readLocal(); err != nil {
			return err
		}
		end := e.data + e.stored
		if end > next {
			return fmt.Errorf("%w: %s overlaps what follows it", ErrAmbiguous, e)
		}
		if err := a.checkGap(end, next, e.header.Flags&flagDescriptor != 0); err != nil {
			return err
		}
		next = e.start
	}
	return a.checkGap(0, next, false)
}

// checkGap looks at the bytes between an entry's data and the next header.
func (a *Archive) checkGap(from, to int64, described bool) error {
	const longestDescriptor = 24
	if from == to || described && to-from <= longestDescriptor {
		return nil
	}
	gap, err := a.readAt(from, int(min(to-from, longestDescriptor+4)))
	if err == nil && bytes.Contains(gap, []byte(localMagic)) {
		err = fmt.Errorf("%w: it holds an entry that its directory does not list", ErrAmbiguous)
	}
	a.Slack += to - from
	return err
}

func (e *Entry) readLocal() error {
	b, err := e.archive.readAt(e.start, localSize)
	if err != nil {
		return err
	}
	if string(b[:4]) != localMagic {
		return fmt.Errorf("%w: %s is not where the directory says", ErrMalformed, e)
	}
	nameSize, extraSize := int(le.Uint16(b[26:])), int(le.Uint16(b[28:]))
	rest, err := e.archive.readAt(e.start+localSize, nameSize+extraSize)
	if err != nil {
		return err
	}
	e.data = e.start + localSize + int64(len(rest))
	flags, crc, stored, size := le.Uint16(b[6:]), le.Uint32(b[14:]), int64(le.Uint32(b[18:])), int64(le.Uint32(b[22:]))
	same := slashes(string(rest[:nameSize])) == slashes(e.header.Name) && le.Uint16(b[8:]) == e.header.Method && (flags^e.header.Flags)&flagEncrypted == 0
	if flags&flagDescriptor == 0 {
		same = same && widen(rest[nameSize:], &size, &stored) && crc == e.header.CRC32 && stored == e.stored && size == e.Size
	}
	if !same {
		return fmt.Errorf("%w: the header of %s differs from its line in the directory", ErrAmbiguous, e)
	}
	e.header.Flags = e.header.Flags&^flagDescriptor | flags&flagDescriptor
	return nil
}
