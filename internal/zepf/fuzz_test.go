package zepf

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/pki/verdict"
)

// FuzzEdits changes one entry of a valid container, and perhaps adds a forged document. A container
// that is still valid holds no document but those that were signed.
func FuzzEdits(f *testing.F) {
	w := signtest.New(f)
	all := layouts(w)
	names := slices.Sorted(maps.Keys(all))
	for layout, name := range names {
		for entry := range all[name] {
			f.Add(uint8(layout), uint8(entry), uint16(200), uint8(1), []byte("x"), entry%2 == 0)
		}
	}
	o := w.Offline()
	o.Source = w.PKI
	f.Fuzz(func(t *testing.T, layout, entry uint8, at uint16, cut uint8, insert []byte, forge bool) {
		signed := all[names[int(layout)%len(names)]]
		edited := slices.Clone(signed)
		e := &edited[int(entry)%len(edited)]
		if e.Data = signtest.Edit(e.Data, at, cut, insert); forge {
			edited = edited.With(text(envelope.Name, "forged"))
		}
		c, err := read(t, edited.Zip(t))
		if err != nil {
			return
		}
		r := signtest.Must(c.Verify(t.Context(), o, nil))(t)
		for i, e := range r.Entries {
			same := func(f file) bool { return bytes.Equal(f.Data, edited[i].Data) }
			if r.Status == verdict.Valid && e.Role == verdict.RoleDocument && !slices.ContainsFunc(signed, same) {
				t.Fatalf("valid, with %s as %q", e.Name, edited[i].Data)
			}
		}
	})
}
