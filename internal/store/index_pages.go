package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"hash/fnv"
	"os"
	"slices"
)

// bbolt trusts its pages: a changed key or count hides records without a word, and a changed page
// number can send it round in circles, even in its own Tx.Check. So the file is first read here,
// by the layout of version 2 of its format.
const (
	boltVersion = 2

	pageHeaderSize   = 16 // number, kind, count of elements, further pages
	elementSize      = 16
	metaSize         = 64
	bucketHeaderSize = 16 // root page, or 0 if the one leaf follows at once; sequence

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	// longFreelist as a page's count means that the first entry is the count.
	longFreelist = 0xFFFF
)

var native = binary.NativeEndian

// indexDamage is what is wrong with an index file.
type indexDamage struct {
	what string
	// readable is set if only records are changed or missing, so that bbolt can safely read the rest.
	readable bool
}

func (d *indexDamage) Error() string { return fmt.Sprintf("%v (%s)", ErrIndexDamaged, d.what) }
func (d *indexDamage) Unwrap() error { return ErrIndexDamaged }

// weight is a record's share of Totals.Sum.
func weight(bucket, stored []byte) uint64 {
	if len(stored) < crc32.Size || bytes.Equal(bucket, totalsBucket) {
		return 0
	}
	return uint64(crc32.Checksum(bucket, castagnoli)|1) * (1<<32 | uint64(binary.BigEndian.Uint32(stored[len(stored)-crc32.Size:])))
}

type pageChecker struct {
	file     *os.File
	pageSize int
	used     []bool
	spare    [][]byte

	found   indexState
	sum     uint64
	changed bool // a record is out of order or fails its checksum
}

// checkPages reads a whole index. Every page must be used or free just once, every key in order,
// every record true to its checksum, and all records together to Totals.Sum.
func checkPages(f *os.File) (found indexState, damage *indexDamage) {
	c := &pageChecker{file: f}
	defer func() {
		// A length that leads out of its page ends here too.
		if cause := recover(); cause != nil {
			found, damage = c.found, &indexDamage{what: fmt.Sprint(cause)}
		}
	}()
	root, freelist := c.readMeta()
	c.readFreelist(freelist)
	c.readTree(root, new(tree))
	switch {
	case slices.Contains(c.used, false):
		damage = &indexDamage{what: "pages are lost"}
	case c.changed || c.sum != c.found.totals.Sum:
		damage = &indexDamage{what: "records are changed or missing", readable: true}
	}
	return c.found, damage
}

func (c *pageChecker) read(buf []byte, offset int64) {
	if _, err := c.file.ReadAt(buf, offset); err != nil {
		panic(err)
	}
}

// readMeta returns the pages that the later of the two first pages points to.
func (c *pageChecker) readMeta() (root, freelist uint64) {
	var pages uint64
	for i := range 2 {
		meta := make([]byte, metaSize)
		c.read(meta, int64(i*c.pageSize+pageHeaderSize))
		sum := fnv.New64a()
		if sum.Write(meta[:56]); sum.Sum64() != native.Uint64(meta[56:]) || native.Uint32(meta[4:]) != boltVersion {
			panic("its first pages are not those of an index")
		}
		c.pageSize = int(native.Uint32(meta[8:]))
		if transaction := native.Uint64(meta[48:]); transaction >= c.found.transaction {
			root, freelist, pages, c.found.transaction = native.Uint64(meta[16:]), native.Uint64(meta[32:]), native.Uint64(meta[40:]), transaction
		}
	}
	if info, err := c.file.Stat(); err != nil || uint64(info.Size())/uint64(c.pageSize) < pages {
		panic("it is cut short")
	}
	c.used = make([]bool, pages)
	c.use(0)
	c.use(1)
	return root, freelist
}

func (c *pageChecker) use(number uint64) {
	if number >= uint64(len(c.used)) || c.used[number] {
		panic(fmt.Sprintf("page %d is outside the file or used twice", number))
	}
	c.used[number] = true
}

func (c *pageChecker) readPage(number uint64) (page []byte) {
	if n := len(c.spare); n > 0 {
		page, c.spare = c.spare[n-1], c.spare[:n-1]
	}
	c.use(number)
	page = slices.Grow(page[:0], c.pageSize)[:c.pageSize]
	if c.read(page, int64(number)*int64(c.pageSize)); native.Uint64(page) != number {
		panic(fmt.Sprintf("page %d is overwritten", number))
	}
	if further := int(native.Uint32(page[12:])); further > 0 {
		for i := range further {
			c.use(number + 1 + uint64(i))
		}
		page = slices.Grow(page, further*c.pageSize)[:(1+further)*c.pageSize]
		c.read(page[c.pageSize:], int64(number+1)*int64(c.pageSize))
	}
	return page
}

func (c *pageChecker) readFreelist(number uint64) {
	page := c.readPage(number)
	if native.Uint16(page[8:]) != freelistPage {
		panic("the list of free pages is overwritten")
	}
	count, entries := uint64(native.Uint16(page[10:])), page[pageHeaderSize:]
	if count == longFreelist {
		count, entries = native.Uint64(entries), entries[8:]
	}
	for i := range count {
		c.use(native.Uint64(entries[8*i:]))
	}
}

// A tree is one bucket, or with no name the one that holds all buckets, while it is being read.
type tree struct {
	bucket []byte
	// key is the last that was met. One from a branch comes again in the leaf below it.
	key        []byte
	fromBranch bool
}

func (t *tree) follows(key []byte, branch bool) bool {
	order := bytes.Compare(key, t.key)
	ok := order > 0 || order == 0 && t.fromBranch
	t.key, t.fromBranch = append(t.key[:0], key...), branch
	return ok
}

func (c *pageChecker) readTree(number uint64, t *tree) {
	page := c.readPage(number)
	c.readNode(slices.Clip(page), t)
	c.spare = append(c.spare, page)
}

func (c *pageChecker) readNode(page []byte, t *tree) {
	kind := native.Uint16(page[8:])
	if kind != branchPage && kind != leafPage {
		panic("a page is of no known kind")
	}
	for i := range int(native.Uint16(page[10:])) {
		e := page[pageHeaderSize+i*elementSize:]
		if kind == branchPage {
			if key := e[native.Uint32(e):][:native.Uint32(e[4:])]; !t.follows(key, true) {
				c.changed = true
			}
			c.readTree(native.Uint64(e[8:]), t)
			continue
		}
		record, keySize := e[native.Uint32(e[4:]):], native.Uint32(e[8:])
		key, value := record[:keySize], slices.Clip(record[keySize:][:native.Uint32(e[12:])])
		if !t.follows(key, false) {
			c.changed = true
		}
		switch flags := native.Uint32(e); {
		case flags == 0 && t.bucket != nil:
			c.readRecord(t.bucket, key, value)
		case flags != 1 || t.bucket != nil:
			panic("a bucket and a record are mixed up")
		case native.Uint64(value) == 0:
			c.readNode(value[bucketHeaderSize:], &tree{bucket: key})
		default:
			c.readTree(native.Uint64(value), &tree{bucket: key})
		}
	}
}

func (c *pageChecker) readRecord(bucket, key, stored []byte) {
	n := len(stored) - crc32.Size
	if n < 0 || binary.BigEndian.Uint32(stored[n:]) != checksum(key, stored[:n]) {
		c.changed = true
		return
	}
	if c.sum += weight(bucket, stored); bytes.Equal(bucket, totalsBucket) {
		decodeJSON(stored[:n], &c.found.totals)
	}
}
