// Package check is the one way in for any file: it tells the kind from the content, never the
// name, and hands the file to that kind's verifier. Every file gets a report, even one that cannot
// be read or that crashes a parser. Start with [File]; to add a kind, see formats.go.
package check

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"slices"

	"example.com/archived/internal/card"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

// HeadSize is how much of the start of a file [Candidate] wants to see.
const HeadSize = 8 << 10

// Options are the circumstances of a check.
type Options struct {
	ltv.Options
	// Card is for card dumps. Its time is taken from Options.At.
	Card card.Options
	// SharedContent says that Content is offered to several files, so this one need not cover any.
	SharedContent bool
	// Bundle judges an evidence bundle, which is the work of a package above this one.
	Bundle func(ctx context.Context, bundle *zipfile.Archive, o ltv.Options) (Report, error)

	// examine is examineDocuments. The formats cannot name that, since it uses them in turn.
	examine func(context.Context, *verdict.Report, *zipfile.Archive, Options) error
}

// Candidate reports whether a file of this size that starts with head could be of a known kind.
// If not, its report would only say that it is unknown, so the caller can spare itself the check.
func Candidate(head []byte, size int64) (could bool) {
	defer func() { could = recover() != nil || could }() // the check will report the crash
	head = head[:min(len(head), HeadSize)]
	return slices.ContainsFunc(formats, func(f format) bool { return f.sniff(head, size) })
}

// File judges the file at path. Unless o gives them, it looks in the same folder for detached
// content and for the UID of a card.
func File(ctx context.Context, path string, o Options) Report {
	in, done, err := open(path)
	if err != nil {
		return unreadable(path, o, err)
	}
	defer done()
	if len(o.Content) > 0 {
		return in.reportOnContent(ctx, path, o)
	}
	return in.report(ctx, path, o)
}

// Reader judges the size bytes of r. It touches no other file; name serves only as a label.
func Reader(ctx context.Context, name string, r io.ReaderAt, size int64, o Options) Report {
	return (&input{r: r, size: size}).report(ctx, name, o)
}

// input is a file to be judged or upgraded.
type input struct {
	r    io.ReaderAt
	size int64
	// folder is where the file lies, or nil if its neighbours are not to be used.
	folder *folder
}

func open(path string) (in *input, done func(), err error) {
	f, size, err := openRegular(os.OpenFile, path)
	if err != nil {
		return nil, nil, err
	}
	in = &input{r: f, size: size, folder: newFolder(path)}
	return in, func() { f.Close(); in.folder.close() }, nil
}

// start returns the first n bytes, or all of a shorter file.
func (in *input) start(n int64) ([]byte, error) {
	data := make([]byte, min(n, in.size))
	_, err := io.ReadFull(io.NewSectionReader(in.r, 0, in.size), data)
	return data, err
}

// dispatch calls try for each format that the file may have, until one does not say errOtherKind.
// It returns that format's kind.
func (in *input) dispatch(try func(format) error) (kind string, err error) {
	kind = KindUnknown
	defer func() {
		if cause := recover(); cause != nil {
			err = crashed(cause)
		}
	}()
	head, err := in.start(HeadSize)
	if err != nil {
		return kind, err
	}
	for _, f := range formats {
		if f.sniff(head, in.size) {
			kind = cmp.Or(f.caseOf, f.kind)
			if err := try(f); !errors.Is(err, errOtherKind) {
				return f.kind, err
			}
		}
	}
	return KindUnknown, errOtherKind
}

func (in *input) report(ctx context.Context, name string, o Options) Report {
	var r Report
	o.examine = examineDocuments
	kind, err := in.dispatch(func(f format) (err error) {
		r, err = f.verify(ctx, in, o)
		return err
	})
	switch {
	case err == nil:
	case errors.Is(err, errOtherKind) && in.size == 0:
		r = doubtful("unknown-format", "the file is empty")
	case errors.Is(err, errOtherKind):
		r = doubtful("unknown-format", "no signature was found: the file is not signed, or not in a format that archived reads")
	case errors.Is(err, errCrashed):
		r = doubtful(CodeCrashed, err.Error())
	default:
		r = unreadable(name, o, err)
	}
	r.File, r.At = name, o.At
	if r.Kind == "" || err != nil {
		r.Kind = kind
	}
	return r
}

func doubtful(code, message string) (r Report) {
	r.Doubt(code, "%s", message)
	return r
}

func unreadable(name string, o Options, err error) Report {
	r := doubtful("unreadable", err.Error())
	r.File, r.Kind, r.At, r.Err = name, KindUnknown, o.At, err
	return r
}
