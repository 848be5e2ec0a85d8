package check

import (
	"context"
	"crypto/sha256"
	"io"
	"slices"
	"sync/atomic"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// reportOnContent is [input.report] for a user who names the signed file. A signature that brings
// its own content verifies whatever is named, and must not seem to vouch for that.
func (in *input) reportOnContent(ctx context.Context, name string, o Options) Report {
	given, taken := o.Content, make([]atomic.Bool, len(o.Content))
	o.Content = slices.Clone(given)
	for i := range o.Content {
		o.Content[i].Taken = func(renamed bool) {
			taken[i].Store(true)
			given[i].Take(renamed)
		}
	}
	r := in.report(ctx, name, o)
	if !r.Intact || !slices.Contains([]string{cadesFormat.kind, xadesFormat.kind, smimeFormat.kind, padesFormat.kind}, r.Kind) {
		return r
	}
	var unsigned []string
	for i, c := range given {
		if !c.Guess && !taken[i].Load() && !in.holds(c) {
			unsigned = append(unsigned, c.Name)
		}
	}
	record := r.Note
	if len(unsigned) == len(given) && !o.SharedContent {
		record = r.Doubt
	}
	if len(unsigned) == len(given) || !o.SharedContent {
		for _, name := range verdict.Shorten(unsigned) {
			record("content-not-signed", "no signature in this file was found to cover %s", name)
		}
	}
	return r
}

// holds reports whether the file is a CMS signature with a copy of c attached.
func (in *input) holds(c ltv.Content) bool {
	sd, err := cms.Read(in.r, in.size)
	if err != nil || sd.Detached {
		return false
	}
	r, err := c.Open()
	if err != nil {
		return false
	}
	defer r.Close()
	named, attached := sha256.New(), sha256.New()
	if n, err := io.Copy(named, io.LimitReader(r, sd.ContentSize+1)); err != nil || n != sd.ContentSize {
		return false
	}
	_, err = io.Copy(attached, sd.Content())
	return err == nil && slices.Equal(named.Sum(nil), attached.Sum(nil))
}
