package card

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
)

// image is a Classic chip as sectors of blocks. A nil block is unread.
type image [][][]byte

// newImage returns a chip whose record, if any, fills the data blocks of the sectors in place.
func newImage(sectors int, uid, record []byte, place ...int) image {
	img := make(image, sectors)
	for s := range img {
		blocks := 4
		if s >= 32 {
			blocks = 16
		}
		for range blocks - 1 {
			img[s] = append(img[s], make([]byte, 16))
		}
		img[s] = append(img[s], []byte("\xff\xff\xff\xff\xff\xff\xff\x07\x80\x69\xff\xff\xff\xff\xff\xff"))
	}
	copy(img[0][0], "\x00\x00\x00\x00\x00\x08\x04\x00maker id")
	copy(img[0][0], uid)
	if len(uid) == 4 {
		img[0][0][4] = uid[0] ^ uid[1] ^ uid[2] ^ uid[3]
	}
	for _, s := range place {
		for _, block := range img[s][:len(img[s])-1] {
			record = record[copy(block, record):]
		}
	}
	return img
}

func sectorsFrom(first, n int) (sectors []int) {
	for s := range n {
		sectors = append(sectors, first+s)
	}
	return sectors
}

func (img image) blocks() [][]byte { return slices.Concat(img...) }

func join[T any](items []T, sep string, each func(int, T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = each(i, item)
	}
	return strings.Join(parts, sep)
}

func hexOr(block []byte, format, unread string) string {
	if block == nil {
		return strings.TrimSpace(strings.Repeat(unread, 16))
	}
	return fmt.Sprintf(format, block)
}

func b64(b []byte) string { return base64.StdEncoding.EncodeToString(b) }

func flipperHeader(device string, uid []byte) string {
	return fmt.Sprintf("Filetype: Flipper NFC device\nVersion: 4\n# A comment\nDevice type: %s\nUID: % X\nATQA: 00 04\nSAK: 08\n", device, uid)
}

// classicWriters write a Classic chip in each dump format.
var classicWriters = map[string]func(uid []byte, img image) string{
	"raw": func(_ []byte, img image) string {
		return join(img.blocks(), "", func(_ int, b []byte) string { return string(append(b, make([]byte, 16-len(b))...)) })
	},
	"Proxmark3 eml": func(_ []byte, img image) string {
		return join(img.blocks(), "\n", func(_ int, b []byte) string { return hexOr(b, "%X", "--") })
	},
	"Proxmark3 JSON": func(uid []byte, img image) string {
		blocks := join(img.blocks(), ",\n", func(n int, b []byte) string { return fmt.Sprintf(`"%d": "%s"`, n, hexOr(b, "%X", "--")) })
		return fmt.Sprintf(`{"Created": "proxmark3", "FileType": "mfc v2", "Card": {"UID": "%X", "SAK": "08"}, "blocks": {%s}}`, uid, blocks)
	},
	"MIFARE Classic Tool": func(_ []byte, img image) string {
		return join(img, "\n", func(s int, blocks [][]byte) string {
			return fmt.Sprintf("+Sector: %d\n", s) + join(blocks, "\n", func(_ int, b []byte) string { return hexOr(b, "%X", "--") })
		})
	},
	"Flipper": func(uid []byte, img image) string {
		return flipperHeader("Mifare Classic", uid) +
			join(img.blocks(), "\n", func(n int, b []byte) string { return fmt.Sprintf("Block %d: %s", n, hexOr(b, "% X", "?? ")) })
	},
	"Metrodroid JSON": func(uid []byte, img image) string {
		sectors := join(img, ",", func(_ int, blocks [][]byte) string {
			return `{"blocks": [` + join(blocks, ",", func(_ int, b []byte) string { return fmt.Sprintf(`"%x"`, b) }) + `]}`
		})
		return fmt.Sprintf(`{"tagId": "%x", "scannedAt": {"timeInMillis": 1}, "mifareClassic": {"sectors": [%s]}}`, uid, sectors)
	},
	"Metrodroid XML": func(uid []byte, img image) string {
		sectors := join(img, "\n", func(s int, blocks [][]byte) string {
			return fmt.Sprintf(`<sector index="%d"><blocks>%s</blocks></sector>`, s, join(blocks, "", func(n int, b []byte) string {
				return fmt.Sprintf(`<block index="%d" type="data"><data>%s</data></block>`, n, b64(b))
			}))
		})
		return fmt.Sprintf(`<?xml version="1.0" encoding="UTF-8"?><cards><card scanned_at="1" id="%x" type="0"><sectors>%s</sectors></card></cards>`, uid, sectors)
	},
	"FareBot JSON": func(uid []byte, img image) string {
		sectors := join(img, ",", func(s int, blocks [][]byte) string {
			return fmt.Sprintf(`{"index": %d, "blocks": [%s]}`, s, join(blocks, ",", func(n int, b []byte) string {
				return fmt.Sprintf(`{"index": %d, "data": "%s"}`, n, b64(b))
			}))
		})
		return fmt.Sprintf(`{"cards": [{"cardType": "MifareClassic", "sectors": [%s], "tagId": "%s"}]}`, sectors, b64(uid))
	},
}

func metrodroidDESFire(keyFormat string) func([]byte, ...[]byte) string {
	return func(uid []byte, files ...[]byte) string {
		list := join(files, ",", func(n int, b []byte) string {
			if b == nil {
				return fmt.Sprintf(keyFormat+`: {"data": null, "error": "Authentication error"}`, n)
			}
			return fmt.Sprintf(keyFormat+`: {"settings": "00", "data": "%x"}`, n, b)
		})
		return fmt.Sprintf(`{"tagId": "%x", "scannedAt": {}, "mifareDesfire": {"applications": {`+keyFormat+`: {"files": {%s}}}}}`, uid, 0xF58510, list)
	}
}

// desfireWriters write the files of application F58510 in each dump format. A nil file is unread.
var desfireWriters = map[string]func(uid []byte, files ...[]byte) string{
	"Flipper": func(uid []byte, files ...[]byte) string {
		return flipperHeader("Mifare DESFire", uid) + "Application IDs: 10 85 F5\nApplication 1085f5 File IDs: 00 01\n" +
			join(files, "", func(n int, b []byte) string {
				lines := fmt.Sprintf("Application 1085f5 File %d Type: 00\nApplication 1085f5 File %[1]d Size: 480\n", n)
				if b != nil {
					lines += fmt.Sprintf("Application 1085f5 File %d: % X\n", n, b)
				}
				return lines
			})
	},
	"Metrodroid JSON":     metrodroidDESFire(`"%d"`),
	"old Metrodroid JSON": metrodroidDESFire(`%d`),
	"Metrodroid XML": func(uid []byte, files ...[]byte) string {
		list := join(files, "", func(n int, b []byte) string {
			return fmt.Sprintf("<file id=\"%d\"><data>\n%s\n</data></file>", n, b64(b))
		})
		return fmt.Sprintf(`<card scanned_at="1" id="%x" type="2"><applications><application id="%d"><files>%s</files></application></applications></card>`, uid, 0xF58510, list)
	},
	"FareBot JSON": func(uid []byte, files ...[]byte) string {
		list := join(files, ",", func(n int, b []byte) string { return fmt.Sprintf(`{"fileId": %d, "fileData": "%s"}`, n, b64(b)) })
		return fmt.Sprintf(`{"cards": [{"applications": [{"appId": %d, "files": [%s]}], "cardType": "MifareDesfire", "tagId": "%s"}]}`, 0xF58510, list, b64(uid))
	},
}

// asWindowsSavesIt returns text as UTF-16 with a byte-order mark and CR LF.
func asWindowsSavesIt(text string) string {
	text, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	return text
}

// everyDump returns a chip with this record in every format that names the UID.
func everyDump(uid, record []byte) map[string]string {
	dumps := map[string]string{}
	for name, write := range classicWriters {
		dumps["Classic "+name] = write(uid, newImage(16, uid, record, sectorsFrom(5, 11)...))
	}
	for name, write := range desfireWriters {
		dumps["DESFire "+name] = write(uid, nil, append(slices.Clone(record), make([]byte, 480-len(record))...))
	}
	return dumps
}

// everyBareForm returns the record as people save it alone.
func everyBareForm(record []byte) map[string]string {
	lines := slices.Collect(slices.Chunk(record, 16))
	spaced := join(lines, "\n", func(_ int, b []byte) string { return fmt.Sprintf("% X", b) })
	return map[string]string{
		"binary":            string(record),
		"binary and a tail": string(record) + strings.Repeat("\xff", 1024-len(record)),
		"one line":          fmt.Sprintf("%x", record),
		"a block a line":    join(lines, "\r\n", func(_ int, b []byte) string { return fmt.Sprintf("%X", b) }),
		"spaced":            "\uFEFF\n  " + spaced + "\n\n",
		"colons":            strings.ReplaceAll(spaced, " ", ":"),
		"dashes":            strings.ReplaceAll(spaced, " ", "-"),
		"C array":           "# record\n" + join(record, ", ", func(_ int, b byte) string { return fmt.Sprintf("0x%02x", b) }),
		"wide spacing":      strings.ReplaceAll(spaced, " ", "\t\u00a0\u2009"),
		"UTF-16":            asWindowsSavesIt(spaced),
		"UTF-16, unmarked":  asWindowsSavesIt(spaced)[2:],
	}
}
