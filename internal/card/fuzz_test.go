package card

import (
	"maps"
	"reflect"
	"slices"
	"testing"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/pki/verdict"
)

// FuzzEdits changes a genuine dump in any format. One that is still valid says what the card says.
func FuzzEdits(f *testing.F) {
	record, keys := issue(f, uid4)
	o := Options{Keys: keys, UID: uid4, Reveal: true}
	want := signtest.Must(Verify(record, o))(f).Cards[0].Fields
	dumps := everyDump(uid4, record)
	maps.Copy(dumps, everyBareForm(record))
	names := slices.Sorted(maps.Keys(dumps))
	for i := range names {
		f.Add(uint8(i), uint16(300), uint8(1), []byte("0"))
	}
	f.Fuzz(func(t *testing.T, form uint8, at uint16, cut uint8, insert []byte) {
		r, err := Verify(signtest.Edit([]byte(dumps[names[int(form)%len(names)]]), at, cut, insert), o)
		if err != nil || r.Status != verdict.Valid {
			return
		}
		if len(r.Cards) == 0 || !reflect.DeepEqual(r.Cards[0].Fields, want) {
			t.Fatalf("valid, with %+v", r.Cards)
		}
	})
}
