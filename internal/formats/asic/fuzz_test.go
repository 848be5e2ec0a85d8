package asic

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/verdict"
)

// FuzzEdits changes one entry of a valid container, and perhaps its contract too. Whatever is done
// to the rest, a changed contract is never valid.
func FuzzEdits(f *testing.F) {
	w := newWorld(f)
	kinds := w.kinds()
	names := slices.Sorted(maps.Keys(kinds))
	for kind, name := range names {
		for entry := range kinds[name] {
			f.Add(uint8(kind), uint8(entry), uint16(200), uint8(1), []byte("x"), entry%2 == 0)
		}
	}
	o := w.Offline()
	o.Source = w.PKI
	f.Fuzz(func(t *testing.T, kind, entry uint8, at uint16, cut uint8, insert []byte, forge bool) {
		edited := slices.Clone(kinds[names[int(kind)%len(names)]])
		e := &edited[int(entry)%len(edited)]
		if e.Data = signtest.Edit(e.Data, at, cut, insert); forge {
			edited = edited.With(text(contract.Name, "other terms"))
		}
		r, err := Verify(t.Context(), archive(t, edited.Zip(t)), o)
		if _, refused := zipfile.Refusal(err); err != nil && !refused {
			t.Fatal(err)
		}
		if err == nil && r.Status == verdict.Valid && (!r.Intact || !bytes.Equal(edited.Get(contract.Name), contract.Data)) {
			t.Fatalf("valid, with the contract %q", edited.Get(contract.Name))
		}
	})
}
