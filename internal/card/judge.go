package card

import (
	"maps"
	"slices"

	"example.com/archived/internal/pki/verdict"
)

// judge judges the records of one chip.
type judge struct {
	Options
	chip chip
}

// outcome is the answer for one record.
type outcome struct {
	verdict.Verdict
	card Card
}

func (o outcome) genuine() bool { return o.card.Attestation != nil }

// best returns the first record that the signature confirms, or else the likeliest one.
func (j judge) best(finds []find) outcome {
	var best outcome
search:
	for i, f := range finds {
		for k, reading := range f.readings {
			if o := j.record(f, reading); o.genuine() {
				best = o
				break search
			} else if i == 0 && k == 0 {
				best = o
			}
		}
	}
	for _, f := range finds {
		if f.place != best.card.Place {
			best.Note("card-other-record", "another record seems to start at %s; the verdict and the fields are not about it", f.place)
		}
	}
	return best
}

func (j judge) record(f find, m memory) outcome {
	h := parseHeader(m.data)
	o := outcome{verdict.Pass(), Card{Place: f.place, Version: h.version, Issuer: h.issuer}}
	if uids := j.uids(); len(uids) > 0 {
		o.card.UID = uids[0]
	}
	switch size := h.recordSize(); {
	case slices.Contains(m.unread, true):
		o.Doubt("card-unread-blocks", "the record at %s has unread blocks inside it; read the card again with the keys of those sectors", f.place)
	case h.version != recordVersion:
		o.Doubt("card-unsupported-version", "the record has version %d; only version %d is supported", h.version, recordVersion)
	case size > maxRecordSize:
		o.Fail("card-malformed", "the header gives the record %d bytes, but none may exceed %d", size, maxRecordSize)
	case len(m.data) < size:
		o.Doubt("card-truncated", "the record is truncated: its header promises %d bytes, but only %d are there", size, len(m.data))
	case f.zeroFilled && hasZeroBlock(m.data[h.offset(1):]):
		o.Doubt("card-unread-blocks", "the record at %s has blocks of zeros inside it, which tools write for unread blocks; read the card again", f.place)
	default:
		j.checkSignature(&o, h, m.data)
		j.readFields(&o, h, m.data)
	}
	return o
}

func hasZeroBlock(data []byte) bool {
	return slices.ContainsFunc(slices.Collect(slices.Chunk(data, blockSize)), isZero)
}

// uids returns the readings of the UID that may confirm a record.
func (j judge) uids() []Hex {
	if j.UID != nil {
		return []Hex{j.UID}
	}
	return j.chip.uids
}

// checkSignature follows Article 10: the issuer signs the record as stored, followed by the UID.
// The guideline leaves open in which order a reader gives the UID's bytes, so both are tried.
func (j judge) checkSignature(o *outcome, h header, record []byte) {
	key, known := j.Keys.issuer(h.issuer)
	if !known {
		o.Doubt("card-unknown-issuer", "the public key of issuer %d is not known; add it to the card key file", h.issuer)
	}
	signed, signature := record[:h.offset(3)], record[h.offset(3):]
	for _, uid := range j.uids() {
		for i, ordered := range []Hex{uid, reversed(uid)} {
			if known && key.verifies(slices.Concat(signed, ordered), signature) {
				j.confirm(o, uid, i == 1, Attestation{ordered, h.issuer, key.point})
				return
			}
		}
	}
	switch {
	case j.UID == nil && !j.chipIsNamed():
		o.Doubt("card-no-uid", "the signature covers the chip's UID, which the file does not give; pass --uid, or put it in a .uid file beside this one")
	case known:
		o.Fail("card-signature-mismatch", "the signature of issuer %d does not match this record with UID %s, in either byte order: the record was altered or copied to another chip", h.issuer, o.card.UID)
	}
}

func (j judge) chipIsNamed() bool { return len(j.chip.uids) > 0 && !isPlaceholder(j.chip.uids[0]) }

// confirm records that the signature matches for uid.
func (j judge) confirm(o *outcome, uid Hex, inReverse bool, a Attestation) {
	if j.chipIsNamed() && !slices.ContainsFunc(j.chip.uids, func(own Hex) bool { return sameChip(own, uid) }) {
		o.Fail("card-copied", "the record was signed for chip %s, but the dump is of chip %s: it was copied to another chip", uid, j.chip.uids[0])
		return
	}
	o.card.UID, o.card.UIDOrder, o.card.Attestation = uid, "as-given", &a
	if inReverse {
		o.card.UIDOrder = "reversed"
		o.Note("card-uid-reversed", "the signature matches with the bytes of the UID reversed: %s, not %s", a.UID, uid)
	}
	o.Note("weak-algorithm", "the card is signed with ECDSA on P-192 and SHA-1, which are weak today; only a seal shows since when the record has existed")
}

func (j judge) readFields(o *outcome, h header, record []byte) {
	o.card.Fields = Fields{}
	for block := range blockFields {
		text := record[h.offset(block):h.offset(block+1)]
		if block > 0 {
			var ok bool
			if text, ok = j.open(o, block, h.keyVersion[block], text); !ok {
				continue
			}
		}
		fields, departures := splitBlock(block, text[:h.length[block]])
		for _, departure := range departures {
			o.Note("card-field-format", "%s", departure)
		}
		if block == 0 || j.Reveal {
			maps.Copy(o.card.Fields, fields)
		}
	}
	o.card.InDate = o.card.Fields.inDate(j.At)
}

// open decrypts block 1 or 2. A bad CRC is all that shows a wrong key, so it means that only if
// the signature rules out damage.
func (j judge) open(o *outcome, block, version int, stored []byte) ([]byte, bool) {
	key, ok := j.Keys.secret(block, version)
	if !ok {
		if j.Reveal {
			o.Note("card-missing-key", "block %d cannot be shown: the card key file has no K%d of version %d", block, block, version)
		}
		return nil, false
	}
	text, ok := decrypt(key, stored)
	switch {
	case ok:
	case o.genuine():
		o.Note("card-wrong-key", "wrong key: K%d of version %d in the card key file does not decrypt block %d, which itself is undamaged", block, version, block)
	default:
		o.Note("card-bad-crc", "block %d fails its CRC: it is damaged, or K%d of version %d is wrong", block, block, version)
	}
	return text, ok
}
