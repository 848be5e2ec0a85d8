package main

import (
	"bytes"
	"encoding/json"
	"path"
	"testing"

	"example.com/archived/internal/check/limittest"
)

// The heavy inputs get their reasons asserted by the benchmark in package limittest.
func TestInputPastALimitIsRefusedAndPreserved(t *testing.T) {
	o := newOffice(t)
	inputs, args := map[string]limittest.Input{}, []string{"check", "--offline"}
	for _, input := range limittest.Inputs() {
		if !input.Heavy {
			// A folder each, so that none is taken for the content of another.
			file := "in/" + input.Name + "/" + input.Name
			o.write(file, string(input.Make(t)))
			inputs[input.Name], args = input, append(args, file)
		}
	}
	reports := answers[json.RawMessage](o, exitFailed, args...)
	for _, raw := range reports {
		var report struct{ File, Verdict string }
		o.must(json.Unmarshal(raw, &report))
		input := inputs[path.Base(report.File)]
		if report.Verdict == "valid" || bytes.Contains(raw, []byte(input.Refusal)) == input.Within || bytes.Contains(raw, []byte("internal-error")) {
			t.Errorf("looking for %q: %.700s", input.Refusal, raw)
		}
	}
	o.run(exitOK, "add", "--offline", "in")
	documents := o.list()
	for _, d := range documents {
		if !d.Sealed || d.Kind == "" || o.read("archive/"+d.Path) != o.read("in/"+d.Name) {
			t.Errorf("%+v", d)
		}
	}
	if o.verify(exitOK); len(documents) != len(inputs) || len(reports) != len(inputs) {
		t.Errorf("%d inputs, %d reports, %d documents", len(inputs), len(reports), len(documents))
	}
}
