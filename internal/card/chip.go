package card

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
)

// chip is what a dump holds of one card, whatever its file format.
type chip struct {
	// uids are the readings of the UID that the dump gives, the likeliest first.
	uids []Hex
	// areas are the ways to lay the memory end to end, the plainest first.
	areas []area
	// unread says what the reader could not get, such as "3 blocks"; it is empty if nothing.
	unread string
}

// area is a run of memory in which a record may lie.
type area struct {
	memory
	// place names an offset for a person. Equal names mean the same byte of the chip.
	place func(offset int) string
	// zeroFilled tells that a tool may have written zeros for the blocks that it could not read.
	zeroFilled bool
}

// setUID makes uid, which a dump states apart from the memory, the only reading.
func (c *chip) setUID(uid []byte) {
	if isUID(uid) {
		c.uids = []Hex{uid}
	}
}

// bareRecord is the chip of a file that holds just the record.
func bareRecord(m memory) chip {
	return chip{areas: []area{{memory: m, place: func(offset int) string { return fmt.Sprintf("byte %d", offset) }}}}
}

// desfire collects the files of a MIFARE DESFire chip by application and number. A file that
// could not be read has no data.
type desfire map[int]map[int][]byte

func (d desfire) set(application, file int, data []byte) {
	if d[application] == nil {
		d[application] = map[int][]byte{}
	}
	d[application][file] = data
}

// chip offers each file alone, and then the files of an application joined, since an issuer may
// give each block a file of its own.
func (d desfire) chip() chip {
	var c chip
	unread := 0
	for _, application := range slices.Sorted(maps.Keys(d)) {
		files := d[application]
		numbers := slices.Sorted(maps.Keys(files))
		for i, number := range numbers {
			if len(files[number]) == 0 {
				unread++
			}
			c.areas = append(c.areas, joinFiles(application, files, numbers[i:i+1]))
		}
		if len(numbers) > 1 {
			c.areas = append(c.areas, joinFiles(application, files, numbers))
		}
	}
	c.unread = count(unread, "file")
	return c
}

func joinFiles(application int, files map[int][]byte, numbers []int) area {
	var data []byte
	for _, number := range numbers {
		data = append(data, files[number]...)
	}
	return area{memory: fullyRead(data), place: func(offset int) string {
		i := 0
		for ; offset >= len(files[numbers[i]]); i++ {
			offset -= len(files[numbers[i]])
		}
		return fmt.Sprintf("application %06X, file %d", application, numbers[i]) + byteSuffix(offset)
	}}
}

func byteSuffix(offset int) string {
	if offset == 0 {
		return ""
	}
	return fmt.Sprintf(", byte %d", offset)
}

func count(n int, noun string) string {
	switch n {
	case 0:
		return ""
	case 1:
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// find is a place where a record seems to start.
type find struct {
	place string
	signs int
	// readings are the bytes from there on, in each area that continues differently. A reading
	// ends where the header says, or sooner if the area does.
	readings   []memory
	zeroFilled bool
}

// search returns the places where a record seems to start, the most convincing first. It takes
// one from budget for each, and stops when that is overdrawn.
func (c chip) search(budget *int) []find {
	var finds []find
	for _, a := range c.areas {
		for offset := 0; offset < len(a.data) && *budget >= 0; offset++ {
			n := signs(a.data[offset:])
			if n < enoughSigns {
				continue
			}
			size := min(parseHeader(a.data[offset:]).recordSize(), maxRecordSize)
			reading, place := a.slice(offset, min(offset+size, len(a.data))), a.place(offset)
			i := slices.IndexFunc(finds, func(f find) bool { return f.place == place })
			if i < 0 {
				i, finds = len(finds), append(finds, find{place: place, signs: n, zeroFilled: a.zeroFilled})
			}
			if !slices.ContainsFunc(finds[i].readings, func(m memory) bool { return bytes.Equal(m.data, reading.data) }) {
				finds[i].readings = append(finds[i].readings, reading)
				*budget--
			}
		}
	}
	slices.SortStableFunc(finds, func(a, b find) int { return b.signs - a.signs })
	return finds
}
