package check

import (
	"context"
	"fmt"
	"strings"

	"example.com/archived/internal/formats/trustlist"
)

var trustListFormat = format{
	kind:    trustlist.Kind,
	title:   "trusted list",
	sniff:   func(head []byte, size int64) bool { return size <= trustlist.MaxSize && trustlist.Sniff(head) },
	verify:  verifyTrustList,
	upgrade: xadesFormat.upgrade,
}

func verifyTrustList(ctx context.Context, in *input, o Options) (r Report, _ error) {
	data, err := in.start(trustlist.MaxSize)
	if err == nil {
		r.Report, r.TrustedList, err = trustlist.Verify(ctx, data, o.Options)
	}
	return r, otherKindIf(err, trustlist.ErrNotList)
}

func (p page) trustList(s *trustlist.Summary) {
	if s == nil {
		return
	}
	p = p.section(fmt.Sprintf("%s of %s, number %d", choose(s.OfLists, "List of lists", "Trusted list"), s.Territory, s.Sequence))
	p.row("Issued by", s.Operator)
	p.row("Issued on", moment(s.Issued))
	p.row("Next issue by", choose(s.NextUpdate.IsZero(), "none: the scheme has closed", moment(s.NextUpdate)))
	p.row("Format version", fmt.Sprint(s.Version))
	p.row("Points to", strings.Join(s.Territories, " "))
	p.row("Services", choose(s.OfLists, "", fmt.Sprint(s.Services)))
}
