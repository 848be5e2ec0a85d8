package ers

import (
	"bytes"
	"reflect"
	"testing"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// FuzzEdits changes a record that was renewed both ways. No change makes it prove another document,
// and what is read can be written and read again.
func FuzzEdits(f *testing.F) {
	o := newOffice(f)
	for _, h := range []pki.Hash{pki.SHA256, pki.SHA256, pki.SHA512} {
		o.stamp(h, 1, 2, 3)
	}
	sound := o.record(1).Marshal()
	for at := 0; at < len(sound); at += len(sound) / 12 {
		f.Add(uint16(at), uint8(1), []byte{0}, at%2 == 0)
	}
	f.Fuzz(func(t *testing.T, at uint16, cut uint8, insert []byte, forge bool) {
		der, number := signtest.Edit(sound, at, cut, insert), map[bool]uint64{false: 1, true: 4}[forge]
		opts := ltv.Options{At: o.Now(), Trust: o.Trust(), Source: o.PKI, Content: []ltv.Content{content("a", document(number))}}
		r, err := Verify(t.Context(), bytes.NewReader(der), int64(len(der)), opts)
		if err != nil || r.Status == verdict.Valid && (forge || !r.Intact) {
			t.Fatalf("%v: %+v", err, r)
		}
		record, err := Parse(der)
		if err != nil || r.Status != verdict.Valid || record.Chains[0][0].Hash == 0 {
			return
		}
		if again, err := Parse(record.Marshal()); err != nil || !reflect.DeepEqual(again.Chains, record.Chains) {
			t.Fatalf("it does not come back as it was: %v", err)
		}
	})
}
