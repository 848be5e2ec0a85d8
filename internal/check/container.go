package check

import (
	"context"
	"fmt"
	"io"
	"path"
	"strings"

	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// MaxNested is how many documents of one container are examined for signatures of their own.
const MaxNested = 100

// container is a kind of ZIP file.
type container struct {
	kind, title string
	// resembles says whether a ZIP file that was refused is of this kind. All there is to go by is
	// its first bytes and, unless a is nil, the names in it.
	resembles func(head []byte, a *zipfile.Archive) bool
	verify    func(ctx context.Context, a *zipfile.Archive, o Options) (Report, error)
	upgrade   func(ctx context.Context, w io.Writer, a *zipfile.Archive, o ltv.UpgradeOptions) (ltv.UpgradeResult, error)
}

// format gives the container the handling that all share: a ZIP file that is damaged, ambiguous
// or too large is a verdict, whenever that comes to light.
func (c container) format() format {
	return format{
		kind: c.kind, title: c.title, sniff: byHead(zipfile.Sniff),
		verify: func(ctx context.Context, in *input, o Options) (r Report, err error) {
			a, err := c.open(in)
			if err == nil {
				r, err = c.verify(ctx, a, o)
			}
			if err == nil {
				err = a.CheckUnread(ctx)
			}
			if why, refused := zipfile.Refusal(err); refused {
				return Report{Report: verdict.Report{Verdict: why}}, nil
			}
			return r, err
		},
		upgrade: func(ctx context.Context, w io.Writer, in *input, o ltv.UpgradeOptions) (result ltv.UpgradeResult, err error) {
			a, err := c.open(in)
			if err == nil {
				result, err = c.upgrade(ctx, w, a, o)
			}
			if why, refused := zipfile.Refusal(err); refused {
				return ltv.Refused(why), nil
			}
			return result, err
		},
	}
}

func (c container) open(in *input) (*zipfile.Archive, error) {
	a, err := zipfile.Open(in.r, in.size)
	if _, refused := zipfile.Refusal(err); refused {
		if head, err := in.start(HeadSize); err != nil {
			return nil, err
		} else if !c.resembles(head, a) {
			return nil, errOtherKind
		}
	}
	return a, err
}

// unopenedZIPFormat gives the reason for a ZIP file that was refused before it showed its kind.
var unopenedZIPFormat = format{
	kind:  KindUnknown,
	sniff: byHead(zipfile.Sniff),
	verify: func(_ context.Context, in *input, _ Options) (Report, error) {
		_, err := zipfile.Open(in.r, in.size)
		why, refused := zipfile.Refusal(err)
		if !refused {
			return Report{}, errOtherKind
		}
		return doubtful(why.Reasons[0].Code, "the file was not searched for signatures: "+why.Reasons[0].Message), nil
	},
}

// examineDocuments reports the signatures that the documents of a container have of their own.
// They do not change its verdict: a container's signer vouches for the bytes, not for others' work.
func examineDocuments(ctx context.Context, r *verdict.Report, a *zipfile.Archive, o Options) error {
	o.Content, o.Beside = nil, nil
	examined := 0
	for i, e := range a.Files() {
		entry := &r.Entries[i]
		// An additional file that is covered is, in an export, an earlier form of the document.
		if entry.Role != verdict.RoleDocument && (entry.Role != verdict.RoleOther || entry.Covered) {
			continue
		}
		head, err := e.Head(HeadSize)
		if err == nil && Candidate(head, e.Size) {
			if examined++; examined > MaxNested {
				r.Note("nested-unchecked", "only the first %d documents were examined for signatures of their own", MaxNested)
				break
			}
			err = examineDocument(ctx, &r.Verdict, entry, e, o)
		}
		if _, refused := zipfile.Refusal(err); refused {
			r.Note("nested-unchecked", "%s was not examined for signatures of its own: %v", e, err)
		} else if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func examineDocument(ctx context.Context, v *verdict.Verdict, entry *verdict.Entry, e *zipfile.Entry, o Options) error {
	r, err := e.ReaderAt()
	if err != nil {
		return err
	}
	inner := Reader(ctx, e.Name, r, e.Size, o)
	for _, reason := range inner.Reasons {
		if reason.Code == "nested-unchecked" || reason.Code == "too-large" {
			v.Note("nested-unchecked", "in %s, %s", e, reason.Message)
		}
	}
	switch {
	case inner.Err != nil, inner.Has("too-large"):
		return inner.Err
	case inner.Kind != KindUnknown && inner.Card == nil:
		text := fmt.Sprintf("is itself signed (%s), and that is %s", inner.Kind, inner.Status)
		if inner.Status != verdict.Valid && len(inner.Reasons) > 0 {
			text += " [" + inner.Reasons[0].Code + "]"
		}
		v.Note("nested-signature", "%s %s", e, text)
		entry.Holds = append(entry.Holds, text)
	case strings.EqualFold(path.Ext(e.Name), ".zip"): // how ASiC-S holds several documents
		packed, err := zipfile.Open(r, e.Size)
		if err != nil {
			return err
		}
		for _, file := range packed.Files() {
			entry.Holds = append(entry.Holds, file.String())
		}
		entry.Holds = verdict.Shorten(entry.Holds)
	}
	return nil
}
