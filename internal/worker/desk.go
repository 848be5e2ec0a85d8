package worker

import (
	"bytes"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"example.com/archived/internal/pki"
)

// A question is what a worker asks while it judges: a piece of a blob, or else what the
// coordinator's [pki.Source] says. So workers fetch nothing from outside themselves.
type question struct {
	// Blob is a SHA-256 in hex.
	Blob          string
	Offset, Limit int

	// Without an Issuer, the question is for the issuers of Certificate, and else for its status.
	Certificate, Issuer []byte
	After               time.Time
}

type answer struct {
	// Piece is part of a blob of Size bytes.
	Piece []byte
	Size  int

	// These name blobs, so that a large CRL goes to each worker once.
	Certificates, CRLs, OCSP []string
	// Failure is the error of the source.
	Failure string
}

func blobName(data []byte) string { return hex.EncodeToString(pki.SHA256.Sum(data)) }

// A desk answers the questions of one run, in the coordinator.
type desk struct {
	rules     Rules
	rulesBlob func() string

	mu    sync.Mutex
	blobs map[string][]byte
}

func newDesk(rules Rules) *desk {
	d := &desk{rules: rules, blobs: map[string][]byte{}}
	d.rulesBlob = sync.OnceValue(func() string {
		data, _ := json.Marshal(rules.pack()) // what cannot be written cannot be unpacked, and is refused
		return d.offer(data)
	})
	return d
}

func (d *desk) offer(blob []byte) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	for name, held := range d.blobs { // far quicker than hashing a large CRL for every document
		if bytes.Equal(held, blob) {
			return name
		}
	}
	name := blobName(blob)
	d.blobs[name] = blob
	return name
}

func (d *desk) answer(ctx context.Context, data []byte) (_ []byte, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the coordinator failed on a question: %v", cause)
		}
	}()
	q, err := decode[question](data)
	var a answer
	if err == nil && q.Blob != "" {
		a, err = d.piece(q)
	} else if err == nil {
		a, err = d.askSource(ctx, q)
	}
	if err = errors.Join(err, ctx.Err()); err != nil {
		return nil, err
	}
	return encode(a)
}

func (d *desk) piece(q question) (a answer, err error) {
	d.mu.Lock()
	blob, offered := d.blobs[q.Blob]
	d.mu.Unlock()
	if !offered {
		if blob, err = d.rules.Holdings.File(q.Blob); err != nil {
			return a, err
		}
		d.offer(blob)
	}
	if q.Offset < 0 || q.Offset > len(blob) || q.Limit < 1 {
		return a, errors.New("there is no such piece")
	}
	rest := blob[q.Offset:]
	return answer{Piece: rest[:min(len(rest), q.Limit)], Size: len(blob)}, nil
}

func (d *desk) askSource(ctx context.Context, q question) (a answer, _ error) {
	source := d.rules.Options.Source
	cert, err := pki.ParseCertificate(q.Certificate)
	if err != nil {
		return a, err
	}
	var data pki.Data
	var failure error
	if q.Issuer == nil {
		data.Certificates, failure = source.Issuers(ctx, cert)
	} else {
		issuer, err := pki.ParseCertificate(q.Issuer)
		if err != nil {
			return a, err
		}
		data, failure = source.Status(ctx, cert, issuer, q.After)
	}
	if failure != nil {
		a.Failure = failure.Error()
	}
	for _, c := range data.Certificates {
		a.Certificates = append(a.Certificates, d.offer(c.Raw))
	}
	for _, l := range data.CRLs {
		a.CRLs = append(a.CRLs, d.offer(l.Raw))
	}
	for _, o := range data.OCSP {
		a.OCSP = append(a.OCSP, d.offer(o.Raw))
	}
	return a, nil
}
