package card

import (
	"bytes"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

func isCardXML(text []byte) bool {
	has := func(s string) bool { return bytes.Contains(text, []byte(s)) }
	return has("<card") && (has("scanned_at") || has("<sectors") || has("<applications"))
}

// readXML reads the format of Metrodroid and FareBot: card elements, alone or within cards. It
// asks only that each card be complete, since real exports lack the closing tag of cards.
func readXML(text []byte) (dump, error) {
	d := dump{format: "Metrodroid XML export"}
	dec := xml.NewDecoder(bytes.NewReader(text))
	// The text is UTF-8 by now, whatever its declaration says.
	dec.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	for {
		rest := text[dec.InputOffset():]
		token, err := dec.Token()
		start, isStart := token.(xml.StartElement)
		switch {
		case err != nil && len(d.chips) == 0:
			return d, ErrNotDump
		case err != nil && len(bytes.TrimSpace(rest)) == 0:
			return d, nil
		case err != nil:
			return d, err
		case !isStart || start.Name.Local == "cards":
			continue
		case start.Name.Local != "card":
			return d, ErrNotDump
		}
		var card xmlCard
		if err := dec.DecodeElement(&card, &start); err != nil {
			return d, err
		}
		if err := d.add(card.chip()); err != nil {
			return d, err
		}
	}
}

type xmlCard struct {
	ID      Hex `xml:"id,attr"`
	Sectors []struct {
		Index  *int `xml:"index,attr"`
		Blocks []struct {
			Index *int       `xml:"index,attr"`
			Data  base64Text `xml:"data"`
		} `xml:"blocks>block"`
	} `xml:"sectors>sector"`
	Applications []struct {
		ID    int `xml:"id,attr"`
		Files []struct {
			ID   int        `xml:"id,attr"`
			Data base64Text `xml:"data"`
		} `xml:"files>file"`
	} `xml:"applications>application"`
}

func (x *xmlCard) chip() (chip, error) {
	stated := func(index *int, position int) int {
		if index == nil {
			return position
		}
		return *index
	}
	card := exportedCard{uid: x.ID, files: desfire{}}
	for i, sector := range x.Sectors {
		number := stated(sector.Index, i)
		card.addSector(number)
		for j, block := range sector.Blocks {
			card.addBlock(number, stated(block.Index, j), block.Data)
		}
	}
	for _, application := range x.Applications {
		for _, file := range application.Files {
			card.files.set(application.ID, file.ID, file.Data)
		}
	}
	return card.chip()
}

type base64Text []byte

func (b *base64Text) UnmarshalText(text []byte) (err error) {
	if *b, err = base64.StdEncoding.DecodeString(strings.Join(strings.Fields(string(text)), "")); err != nil {
		return errors.New("a data element is not base64")
	}
	return nil
}
