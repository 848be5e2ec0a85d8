package upgrade

import (
	"bytes"
	"context"
	"encoding/pem"
	"slices"

	"example.com/archived/internal/check"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// maxPartial is how many attachments a document gets while its validation data is incomplete.
const maxPartial = 4

// collect gathers the validation data of a signature that cannot hold it, to be sealed beside the
// document (NBÚ, "Formáty zaručených elektronických podpisov", clause 5.3).
func (w *work) collect(ctx context.Context, d *document) error {
	if d.progress.State == ltv.Done { // from then on the chain protects both
		return nil
	}
	f, err := w.Archive.Open(d.newest.Path)
	if err != nil {
		d.fault = integrity.FaultOf(err)
		return nil
	}
	defer f.Close()
	c, err := check.Collect(ctx, f, f.Size(), ltv.CollectOptions{Options: w.withContent(w.Upgrade.Options, d), Sealed: d.sealed, Grace: w.Upgrade.Grace})
	if err != nil {
		d.progress = ltv.Progress{State: ltv.Impossible, Reasons: []verdict.Reason{{Code: codeFailed, Message: err.Error()}}}
		return ctx.Err()
	}
	// Only a step forward is kept: a daily CRL would otherwise add a file a day.
	moved := d.before == nil || len(d.attachments) < maxPartial && !slices.Equal(codes(c.Reasons), d.before.Obstacles)
	if news := c.Data.Without(d.data); news.Len() > 0 && (c.State == ltv.Done || moved) {
		name := d.original.Name + check.DataSuffix
		if err := w.add(ctx, d, &store.Object{Name: name, Attachment: true}, bytes.NewReader(encodeData(news))); err != nil {
			return err
		}
		d.data.Merge(news)
		d.report = w.judge(context.WithoutCancel(ctx), d, f, f.Size(), d.sealed)
	}
	d.progress = c.Progress
	d.progress.Step, d.progress.Deadline = "", verdict.Deadline{}
	d.next = w.nextLook(d)
	return nil
}

func encodeData(data pki.Data) []byte {
	out := pki.EncodePEM(data.Certificates...)
	for _, crl := range data.CRLs {
		out = append(out, pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: crl.Raw})...)
	}
	for _, response := range data.OCSP {
		out = append(out, pem.EncodeToMemory(&pem.Block{Type: "OCSP RESPONSE", Bytes: response.Full()})...)
	}
	return out
}
