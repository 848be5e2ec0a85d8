package textfile

import (
	"bytes"
	"encoding/pem"
	"fmt"
	"regexp"
)

// margin is what editors and mail programs leave around the lines of a block. A byte-order mark
// comes to stand there when files are joined.
var margin = regexp.MustCompile(`(?m)^[ \t\x{A0}\x{FEFF}]+|[ \t\x{A0}]+$`)

// PEM returns the blocks of a file (RFC 7468), in any encoding that [Decode] reads; none if it is
// not PEM. Unlike encoding/pem it passes over no damaged block, but names its line.
func PEM(data []byte) (blocks []*pem.Block, _ error) {
	begin := []byte("-----BEGIN ")
	before, rest, more := bytes.Cut(DecodeLossy(data), begin)
	for line := 1; more; {
		line += bytes.Count(before, []byte("\n"))
		before, rest, more = bytes.Cut(rest, begin)
		text := append(bytes.Clone(begin), before...)
		block, _ := pem.Decode(text)
		if block == nil {
			block, _ = pem.Decode(margin.ReplaceAll(text, nil))
		}
		if block == nil {
			return nil, fmt.Errorf("line %d: the PEM block that starts here is damaged or cut short", line)
		}
		blocks = append(blocks, block)
	}
	return blocks, nil
}

// CleanPEM returns the blocks of a file as libraries want them: in ASCII, with nothing between.
func CleanPEM(data []byte) (clean []byte, _ error) {
	blocks, err := PEM(data)
	for _, block := range blocks {
		clean = append(clean, pem.EncodeToMemory(block)...)
	}
	return clean, err
}
