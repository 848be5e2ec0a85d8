package check

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"

	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/formats/xades/dsig"
	"example.com/archived/internal/formats/zipfile/ziptest"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/testenv"
)

func TestWrappedSignatures(t *testing.T) {
	w := signtest.New(t)
	online := w.Offline()
	online.Source = w.PKI
	object := func(id string) string {
		return `<ds:Object xmlns:ds="` + dsig.Namespace + `" Id="` + id + `">the terms</ds:Object>`
	}
	sign := func(id, target string) string { return w.XAdES(id, ziptest.Text("#"+target, object(target))) }
	body := object("a") + sign("s1", "a") + sign("s2", "a")
	compound := "<DataSignatures>" + body + "</DataSignatures>"
	enveloping := strings.Replace(sign("s", "a"), "</ds:Signature>", object("a")+"</ds:Signature>", 1)
	change := func(xml string) string { return strings.Replace(xml, "the terms", "other terms", 1) }
	for name, c := range map[string]struct {
		xml     string
		want    verdict.Status
		message string
	}{
		"compound":                   {compound, verdict.Valid, "never changed"},
		"compound, changed":          {change(compound), verdict.Indeterminate, "may be the cause"},
		"compound, object added":     {"<DataSignatures>" + object("b") + body + "</DataSignatures>", verdict.Indeterminate, `Id "b"`},
		"compound, with namespace":   {`<DataSignatures xmlns="http://www.ditec.sk/ep/signature_formats/xades_zep_data_signatures/v1.1">` + body + "</DataSignatures>", verdict.Indeterminate, "may be the cause"},
		"envelope in a message":      {"<Message><DataEnvelope>" + body + "</DataEnvelope></Message>", verdict.Valid, "never changed"},
		"namespace from the outside": {`<Message xmlns:m="urn:example"><Body>` + body + "</Body></Message>", verdict.Indeterminate, "once it is taken out"},
		"enveloping, changed":        {"<Message>" + change(enveloping) + "</Message>", verdict.Indeterminate, "may be the cause"},
		"no wrapper, changed":        {change("<Body>" + body + "</Body>"), verdict.Invalid, "digest differs"},
		"enveloping alone, changed":  {change(enveloping), verdict.Invalid, "digest differs"},
	} {
		r := judgeBytes(t, []byte(c.xml), online)
		var text bytes.Buffer
		if err := r.WriteText(&text); err != nil || r.Kind != "xades" || r.Status != c.want || !strings.Contains(text.String(), c.message) {
			t.Errorf("%s: %v", name, r.Verdict)
		}
	}

	if !Collects(judgeBytes(t, []byte(compound), online)) || Collects(judgeBytes(t, []byte(enveloping), online)) {
		t.Error("only the compound container is to be preserved by collecting")
	}
	r, size := strings.NewReader(compound), int64(len(compound))
	if _, err := Upgrade(t.Context(), io.Discard, r, size, w.Online()); !errors.Is(err, ErrNotUpgradable) || w.TSA.Issued() > 0 {
		t.Errorf("upgrading a compound container: %v", err)
	}
	collection, err := Collect(t.Context(), r, size, ltv.CollectOptions{Options: online, Sealed: w.Now()})
	offline := w.Offline()
	offline.Data = collection.Data
	if r := judgeBytes(t, []byte(compound), offline); err != nil || r.Status != verdict.Valid {
		t.Errorf("with the validation data collected for it: %v, %v", err, r.Verdict)
	}
	if _, err := Collect(t.Context(), strings.NewReader(enveloping), int64(len(enveloping)), ltv.CollectOptions{}); !errors.Is(err, ErrNothingToCollect) {
		t.Errorf("collecting for a signature that can be upgraded: %v", err)
	}
}

func TestWrappedCorpusSignature(t *testing.T) {
	signed := string(testenv.CorpusFile(t, "sk/xades-zep/sipvs-XadesT.xml"))
	signed = signed[strings.Index(signed, "<xzep:DataEnvelope"):]
	for start, intact := range map[string]bool{"<DataSignatures>": true, `<DataSignatures xmlns:other="urn:example">`: false} {
		r := judgeBytes(t, []byte(start+signed+"</DataSignatures>"), ltv.Options{At: signtest.New(t).Now()})
		if r.Intact != intact || r.Status != verdict.Indeterminate || r.Has("wrapped-signature") == intact {
			t.Errorf("%s: intact %v, %v", start, r.Intact, r.Verdict)
		}
	}
}
