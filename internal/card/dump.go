package card

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"example.com/archived/internal/textfile"
)

// Limits on a dump file.
const (
	// MaxSize is the largest file that is taken for a dump: an export of a few hundred cards.
	MaxSize = 8 << 20
	// maxCards bounds the cards of an export, and maxRecords the signatures that it can make us check.
	maxCards   = 512
	maxRecords = 512
	// maxNodes bounds the objects of JSON and the tags of XML, which take more memory than their bytes.
	maxNodes = 600_000
	// maxRawSize is the memory of the largest Classic chip.
	maxRawSize = maxBlocks * blockSize
	// maxHexSize leaves room for that memory as "0x00, " in UTF-16.
	maxHexSize = 16 * maxRawSize
)

// dump is a file read into chips.
type dump struct {
	format string
	chips  []chip
}

// add takes a card of an export, or the error of reading it.
func (d *dump) add(c chip, err error) error {
	if d.chips = append(d.chips, c); len(d.chips) > maxCards {
		return fmt.Errorf("it holds more than %d cards; export fewer at a time", maxCards)
	}
	return err
}

// ErrNotDump is the answer for a file that is neither a record nor a dump of a card.
var ErrNotDump = errors.New("not a card dump")

// Sniff reports whether a file of this size that starts with head could be a dump. head holds at
// least the first 4 KiB, or all of a smaller file.
func Sniff(head []byte, size int64) bool {
	if size > MaxSize {
		return false
	}
	if size <= maxRawSize {
		if _, ok := readRaw(fullyRead(head)); ok {
			return true
		}
	}
	// The first character rules out most files, and spares decoding the rest.
	const starts = "#+{[<0123456789abcdefABCDEF:-,?"
	if len(head) > 1 && head[0] != 0 && head[1] != 0 && head[0] < 0xFE { // not UTF-16
		if r, _ := utf8.DecodeRune(head); r != '\uFEFF' && !unicode.IsSpace(r) && !strings.ContainsRune(starts, r) {
			return false
		}
	}
	start := bytes.TrimSpace(textfile.DecodeLossy(head[:min(len(head), 256)]))
	if len(start) > utf8.UTFMax && !bytes.ContainsAny(start[:1], starts) {
		return false
	}
	// Binary data, and not just text in another encoding, is a damaged dump only if it starts as one.
	if bytes.ContainsAny(start, "\x01\x02\x03\x04\x05\x06\x07\x08") && bytes.ContainsRune(start, utf8.RuneError) && !bytes.ContainsAny(start[:1], "#{[<") {
		return textReader(start, size) != nil
	}
	return textReader(textfile.DecodeLossy(head), size) != nil
}

func readDump(data []byte) (dump, error) {
	if len(data) > MaxSize {
		return dump{}, ErrNotDump
	}
	if len(data) <= maxRawSize {
		if d, ok := readRaw(fullyRead(data)); ok {
			return d, nil
		}
	}
	text := textfile.DecodeLossy(data)
	if read := textReader(text, int64(len(data))); read != nil {
		if bytes.Count(text, []byte("{"))+bytes.Count(text, []byte("<")) > maxNodes {
			return dump{format: "export"}, fmt.Errorf("it has more than %d objects or tags; export fewer cards at a time", maxNodes)
		}
		return read(text)
	}
	return dump{}, ErrNotDump
}

// textReader picks the reader for a text by its start. It returns nil if none fits.
func textReader(text []byte, size int64) func([]byte) (dump, error) {
	text = bytes.TrimSpace(text)
	for len(text) > 0 && text[0] == '#' {
		_, text, _ = bytes.Cut(text, []byte("\n"))
		text = bytes.TrimSpace(text)
	}
	start := strings.ToLower(string(text[:min(len(text), 64)]))
	switch {
	case strings.HasPrefix(start, "+sector:"):
		return readMCT
	case strings.HasPrefix(start, "filetype:") && strings.Contains(start, "flipper nfc device"):
		return readFlipper
	case (strings.HasPrefix(start, "{") || strings.HasPrefix(start, "[")) && isCardJSON(text):
		return readJSON
	case strings.HasPrefix(start, "<") && isCardXML(text):
		return readXML
	case size <= maxHexSize && startsWithHex(text):
		return readHex
	}
	return nil
}

// readRaw tells a bare record from the memory of a Classic chip. Size alone cannot: a record may
// be as long as a Mini chip, or be saved with the rest of its file.
func readRaw(m memory) (dump, bool) {
	c := classic{m}
	asClassic := func() dump { return dump{"MIFARE Classic memory", []chip{c.chip()}} }
	switch {
	case len(m.data) > maxRawSize:
	case c.plausible():
		return asClassic(), true
	case signs(m.data) >= enoughSigns:
		return dump{"bare record", []chip{bareRecord(m)}}, true
	case slices.Contains(classicSizes, len(m.data)):
		// Some tools blank the trailers. Then only a record shows what the file is.
		for n := 1; n < c.blocks(); n++ {
			if signs(m.data[n*blockSize:]) >= enoughSigns {
				return asClassic(), true
			}
		}
	}
	return dump{}, false
}

// readHex reads a record or a Classic chip in hex. The Proxmark3 .eml format is such a text, with
// one block a line and dashes for unread bytes.
func readHex(text []byte) (dump, error) {
	m, ok := blockLines(text)
	var err error
	if !ok {
		var data []byte
		data, _, err = scanHex(text)
		m = fullyRead(data)
	}
	d, ok := readRaw(m)
	if !ok {
		return dump{}, ErrNotDump
	}
	d.format += " in hex"
	return d, err
}

func blockLines(text []byte) (m memory, ok bool) {
	for line := range strings.FieldsSeq(string(text)) {
		block, err := parseMemory(line)
		if err != nil || len(line) != 2*blockSize {
			return memory{}, false
		}
		m.append(block)
	}
	return m, true
}

// eachLine calls read for every line but blank ones and comments, and names the line in its error.
func eachLine(text []byte, read func(line string) error) error {
	n := 0
	for line := range strings.Lines(string(text)) {
		n++
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		if err := read(line); err != nil {
			return fmt.Errorf("line %d: %w", n, err)
		}
	}
	return nil
}

// readMCT reads MIFARE Classic Tool's format: "+Sector: N", then a line for each block, or one
// starting with * if the sector could not be read.
func readMCT(text []byte) (dump, error) {
	var c classic
	var sector, index int
	err := eachLine(text, func(line string) (err error) {
		if number, ok := strings.CutPrefix(strings.ToLower(line), "+sector:"); ok {
			if sector, err = strconv.Atoi(strings.TrimSpace(number)); err != nil {
				return errors.New("the sector has no number")
			}
			index = 0
			return c.openSector(sector)
		}
		if line[0] == '*' {
			return nil
		}
		block, err := blockIn(sector, index)
		if err != nil {
			return err
		}
		index++
		return c.setHex(block, line)
	})
	return dump{"MIFARE Classic Tool dump", []chip{c.chip()}}, err
}

// readFlipper reads the "Key: value" lines of a Flipper Zero .nfc file.
func readFlipper(text []byte) (dump, error) {
	var uid Hex
	var blocks classic
	files := desfire{}
	err := eachLine(text, func(line string) error {
		key, value, _ := strings.Cut(line, ":")
		switch words := strings.Fields(strings.ToLower(key)); {
		case len(words) == 1 && words[0] == "uid":
			if err := uid.UnmarshalText([]byte(value)); err != nil {
				return fmt.Errorf("the UID is %w", err)
			}
		case len(words) == 2 && words[0] == "block":
			if block, err := strconv.Atoi(words[1]); err == nil {
				return blocks.setHex(block, value)
			}
		case len(words) >= 4 && words[0] == "application" && words[2] == "file":
			return files.addFlipperLine(words, value)
		}
		return nil
	})
	c := files.chip()
	if blocks.blocks() > 0 {
		c = blocks.chip()
	}
	c.setUID(uid)
	return dump{"Flipper NFC file", []chip{c}}, err
}

// addFlipperLine reads "Application 563412 File 1: <data>", in which the application's bytes are
// reversed. A line such as "Application 563412 File 1 Size" shows only that the file exists.
func (d desfire) addFlipperLine(key []string, value string) error {
	var id, data Hex
	file, err := strconv.Atoi(key[3])
	if err != nil || id.UnmarshalText([]byte(key[1])) != nil || len(id) != 3 {
		return nil // another property of the application, such as "File IDs"
	}
	application := int(id[2])<<16 | int(id[1])<<8 | int(id[0])
	if len(key) > 4 {
		data = d[application][file]
	} else if err := data.UnmarshalText([]byte(value)); err != nil {
		return fmt.Errorf("file %d is %w", file, err)
	}
	d.set(application, file, data)
	return nil
}
