package card

import (
	"fmt"
	"slices"
)

// The memory of a MIFARE Classic chip: up to 32 sectors of 4 blocks, then 8 of 16. The last block
// of a sector is its trailer, which holds keys and access bits. Block 0 starts with the UID.
const (
	blockSize    = 16
	smallSectors = 32
	maxSectors   = 40
	maxBlocks    = 256
)

// classicSizes are the sizes in bytes of the Mini, 1K, 2K and 4K chips.
var classicSizes = []int{320, 1024, 2048, 4096}

func firstBlock(sector int) int {
	return 4*min(sector, smallSectors) + 16*max(sector-smallSectors, 0)
}

func sectorOf(block int) int {
	if small := firstBlock(smallSectors); block >= small {
		return smallSectors + (block-small)/16
	}
	return block / 4
}

func isTrailer(block int) bool { return block+1 == firstBlock(sectorOf(block)+1) }

// classic is the memory of a Classic chip, as far as a dump reaches.
type classic struct{ memory }

func (c *classic) blocks() int { return len(c.data) / blockSize }

func (c *classic) block(n int) memory { return c.slice(n*blockSize, (n+1)*blockSize) }

// set stores a block. One that is left out, or is not 16 bytes long, counts as unread.
func (c *classic) set(block int, m memory) error {
	if block < 0 || block >= maxBlocks {
		return fmt.Errorf("no MIFARE Classic chip has a block %d", block)
	}
	missing := max(block+1-c.blocks(), 0) * blockSize
	c.append(memory{make([]byte, missing), slices.Repeat([]bool{true}, missing)})
	if len(m.data) == blockSize {
		copy(c.block(block).data, m.data)
		copy(c.block(block).unread, m.unread)
	}
	return nil
}

// setHex is set for a block written in hex.
func (c *classic) setHex(block int, text string) error {
	m, err := parseMemory(text)
	if err != nil {
		return fmt.Errorf("block %d is %w", block, err)
	}
	return c.set(block, m)
}

// openSector records that the chip has a sector, so that it counts as unread if no blocks follow.
func (c *classic) openSector(sector int) error {
	if sector < 0 || sector >= maxSectors {
		return fmt.Errorf("no MIFARE Classic chip has a sector %d", sector)
	}
	return c.set(firstBlock(sector+1)-1, memory{})
}

// blockIn returns the number on the chip of a sector's block.
func blockIn(sector, index int) (int, error) {
	block := firstBlock(sector) + index
	if index < 0 || sectorOf(block) != sector {
		return 0, fmt.Errorf("sector %d has no block %d", sector, index)
	}
	return block, nil
}

// plausible reports whether raw bytes look like a Classic chip. A trailer holds each access bit
// twice, once inverted, which other data does by chance once in 4,096 times.
func (c *classic) plausible() bool {
	good, bad := 0, 0
	for n := range c.blocks() {
		if !isTrailer(n) {
			continue
		}
		b := c.block(n).data
		if b[6]&0x0F == ^b[7]>>4 && b[6]>>4 == ^b[8]&0x0F && b[7]&0x0F == ^b[8]>>4 {
			good++
		} else if !isZero(b[6:9]) { // zeros are what tools write for a sector they could not read
			bad++
		}
	}
	return good > bad && (good > 1 || slices.Contains(classicSizes, len(c.data)))
}

// chip offers all data blocks in order, and then the sectors of each application, which need not
// be neighbours.
func (c *classic) chip() chip {
	var all []int
	var applications [][]int
	index := map[string]int{}
	unread := 0
	for n := 1; n < c.blocks(); n++ {
		if isTrailer(n) {
			continue
		}
		all = append(all, n)
		if slices.Contains(c.block(n).unread, true) {
			unread++
		}
		if id, ok := c.application(sectorOf(n)); ok {
			if _, seen := index[id]; !seen {
				index[id], applications = len(applications), append(applications, nil)
			}
			applications[index[id]] = append(applications[index[id]], n)
		}
	}
	result := chip{uids: c.uids(), areas: []area{c.join(all)}, unread: count(unread, "block")}
	for _, blocks := range applications {
		result.areas = append(result.areas, c.join(blocks))
	}
	return result
}

// application returns a sector's entry in the MIFARE Application Directory, which lies in sectors
// 0 and 16 and gives two bytes to each sector after them. A chip without a directory yields
// groups that mean nothing, which does no harm: only the signature confirms a record.
func (c *classic) application(sector int) (string, bool) {
	offset := blockSize + 2*sector
	switch {
	case sector == 0 || sector == 16:
		return "", false
	case sector > 16:
		offset = firstBlock(16)*blockSize + 2*(sector-16)
	}
	return string(c.data[offset : offset+2]), true
}

func (c *classic) join(blocks []int) area {
	a := area{zeroFilled: true, place: func(offset int) string {
		block := blocks[offset/blockSize]
		return fmt.Sprintf("sector %d, block %d", sectorOf(block), block) + byteSuffix(offset%blockSize)
	}}
	for _, n := range blocks {
		a.append(c.block(n))
	}
	return a
}

// uids reads block 0. A 4-byte UID is followed by the XOR of its bytes, but a 7-byte one can look
// the same by chance, so both readings are kept.
func (c *classic) uids() []Hex {
	if c.blocks() == 0 || slices.Contains(c.unread[:7], true) {
		return nil
	}
	b := c.data
	if b[0]^b[1]^b[2]^b[3] == b[4] {
		return []Hex{b[:4:4], b[:7:7]}
	}
	return []Hex{b[:7:7], b[:4:4]}
}
