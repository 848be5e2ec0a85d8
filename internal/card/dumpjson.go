package card

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
)

func isCardJSON(text []byte) bool {
	has := func(s string) bool { return bytes.Contains(text, []byte(`"`+s)) }
	return has(`mifareClassic"`) || has(`mifareDesfire"`) || has(`tagId"`) && has(`scannedAt"`) ||
		has(`FileType"`) && (has("mfc") || has("mfdes") || has(`proxmark3"`)) ||
		has(`cards"`) && (has(`appId"`) || has("Mifare"))
}

// bareNumberKey matches the unquoted keys that old versions of Metrodroid wrote.
var bareNumberKey = regexp.MustCompile(`([{,]\s*)([0-9]+)(\s*:)`)

// readJSON reads the formats of Proxmark3, Metrodroid and FareBot.
func readJSON(text []byte) (dump, error) {
	if !json.Valid(text) {
		text = bareNumberKey.ReplaceAll(text, []byte(`$1"$2"$3`))
	}
	var top struct {
		FileType string
		Cards    []json.RawMessage
	}
	var into any = &top
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("[")) {
		into = &top.Cards
	}
	d := dump{format: "JSON dump"}
	if err := json.Unmarshal(text, into); err != nil {
		return d, explainJSON(text, err)
	}
	if top.Cards == nil {
		top.Cards = []json.RawMessage{text}
	}
	for _, raw := range top.Cards {
		var card interface{ chip() (chip, error) }
		switch {
		case top.FileType != "":
			d.format, card = "Proxmark3 JSON dump", &proxmarkCard{}
		case isFareBot(raw):
			d.format, card = "FareBot JSON export", &fareBotCard{}
		default:
			d.format, card = "Metrodroid JSON export", &metrodroidCard{}
		}
		if err := json.Unmarshal(raw, card); err != nil {
			return d, explainJSON(raw, err)
		}
		if err := d.add(card.chip()); err != nil {
			return d, err
		}
	}
	return d, nil
}

func explainJSON(text []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: %w", 1+bytes.Count(text[:syntax.Offset], []byte("\n")), err)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("unexpected %s in %q", mismatch.Value, mismatch.Field)
	}
	return fmt.Errorf("a value is malformed: %w", err)
}

type proxmarkCard struct {
	FileType string
	Card     struct{ UID Hex }
	Blocks   map[int]string
}

func (p *proxmarkCard) chip() (chip, error) {
	var blocks classic
	for _, n := range slices.Sorted(maps.Keys(p.Blocks)) {
		if err := blocks.setHex(n, p.Blocks[n]); err != nil {
			return chip{}, err
		}
	}
	if p.FileType == "mfdes" {
		return chip{}, errors.New("a Proxmark3 DESFire file holds keys, not the card's contents")
	}
	c := blocks.chip()
	c.setUID(p.Card.UID)
	return c, nil
}

type metrodroidCard struct {
	TagID         Hex
	MifareClassic *struct {
		Sectors []struct{ Blocks []Hex }
	}
	MifareDesfire struct {
		Applications map[int]struct {
			Files map[int]struct{ Data Hex }
		}
	}
}

func (m *metrodroidCard) chip() (chip, error) {
	card := exportedCard{uid: m.TagID, files: desfire{}}
	if m.MifareClassic != nil {
		for i, sector := range m.MifareClassic.Sectors {
			card.addSector(i)
			for j, data := range sector.Blocks {
				card.addBlock(i, j, data)
			}
		}
	}
	for id, application := range m.MifareDesfire.Applications {
		for number, file := range application.Files {
			card.files.set(id, number, file.Data)
		}
	}
	return card.chip()
}

func isFareBot(card []byte) bool {
	var keys struct{ CardType, Sectors, Applications json.RawMessage }
	return json.Unmarshal(card, &keys) == nil && (keys.CardType != nil || keys.Sectors != nil || keys.Applications != nil)
}

// fareBotCard has its bytes in base64, which is how encoding/json reads a []byte.
type fareBotCard struct {
	TagID   []byte
	Sectors []struct {
		Index  int
		Blocks []struct {
			Index int
			Data  []byte
		}
	}
	Applications []struct {
		AppID int
		Files []struct {
			FileID   int
			FileData []byte
		}
	}
}

func (f *fareBotCard) chip() (chip, error) {
	card := exportedCard{uid: f.TagID, files: desfire{}}
	for _, sector := range f.Sectors {
		card.addSector(sector.Index)
		for _, block := range sector.Blocks {
			card.addBlock(sector.Index, block.Index, block.Data)
		}
	}
	for _, application := range f.Applications {
		for _, file := range application.Files {
			card.files.set(application.AppID, file.FileID, file.FileData)
		}
	}
	return card.chip()
}

// exportedCard collects a card of Metrodroid or FareBot, which has sectors or files, or neither if
// it is of another family. It keeps the first error for chip to return.
type exportedCard struct {
	uid    []byte
	blocks classic
	files  desfire
	err    error
}

func (e *exportedCard) addSector(sector int) {
	if e.err == nil {
		e.err = e.blocks.openSector(sector)
	}
}

func (e *exportedCard) addBlock(sector, index int, data []byte) {
	if e.err != nil {
		return
	}
	var block int
	if block, e.err = blockIn(sector, index); e.err == nil {
		e.err = e.blocks.set(block, fullyRead(data))
	}
}

func (e *exportedCard) chip() (chip, error) {
	c := e.files.chip()
	if e.blocks.blocks() > 0 {
		c = e.blocks.chip()
	}
	c.setUID(e.uid)
	return c, e.err
}
