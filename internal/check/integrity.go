package check

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"

	"example.com/archived/internal/cms"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
)

var integrityFormat = format{
	kind:    "integrity",
	caseOf:  cadesFormat.kind,
	title:   "integrity signature (NBÚ Annex B)",
	sniff:   byHead(cms.Sniff),
	verify:  verifyIntegrity,
	upgrade: cadesFormat.upgrade,
}

// thisLink is the name under which the file being checked is opened; no list can name it.
const thisLink = "this list "

func verifyIntegrity(ctx context.Context, in *input, o Options) (Report, error) {
	der, err := in.listSignature(o.Options)
	if err != nil {
		return Report{}, err
	}
	var used sync.Map
	find := func(name string) (ltv.Content, bool) { return in.listed(name, o.Content) }
	v := &integrity.Verifier{Options: o.Options, Follow: func(link string) bool {
		_, ok := find(link)
		return ok
	}}
	v.Open = func(name string) (io.ReadCloser, error) {
		if name == thisLink {
			return io.NopCloser(bytes.NewReader(der)), nil
		}
		if content, ok := find(name); ok {
			used.Store(content.Name, true)
			return content.Open()
		}
		return nil, fs.ErrNotExist
	}
	chain, err := v.Walk(ctx, thisLink)
	if err == nil {
		err = v.CheckFiles(ctx, chain.Claims)
	}
	if err != nil {
		return Report{}, err
	}
	r := Report{Report: verdict.Report{
		Verdict: chain.Verdict, Intact: chain.Intact, Signatures: chain.Signatures(), ProtectedUntil: chain.Links[0].Deadline,
	}}
	absent := 0
	for _, claim := range chain.Claims {
		if claim.Fault == integrity.Missing {
			absent++
			continue
		}
		file := v.Report(claim)
		r.Files = append(r.Files, file)
		r.MergeBriefly(file.Verdict)
		r.Intact = r.Intact && claim.Fault == "" && len(claim.Digests) > 0
	}
	if absent > 0 {
		r.Note("listed-files-absent", "%d of the %d listed files are not at hand and were not checked; name them with --content", absent, len(chain.Claims))
	}
	for _, content := range o.Content {
		if _, ok := used.Load(content.Name); !ok {
			r.Doubt("content-not-listed", "%s is not in the list", content.Name)
		}
	}
	return r, nil
}

// listSignature returns the file if it is an attached signature over a list, else errOtherKind.
func (in *input) listSignature(o ltv.Options) ([]byte, error) {
	const enough = 8 << 10 // for the first entry
	if in.size > integrity.MaxLinkSize {
		return nil, errOtherKind
	}
	signed, err := cms.Read(in.r, in.size)
	if err != nil || signed.Detached {
		return nil, errOtherKind
	}
	if start, _ := io.ReadAll(io.LimitReader(signed.Content(), enough)); !integrity.LooksLikeList(start) {
		return nil, errOtherKind
	}
	der, err := in.start(in.size)
	if err != nil {
		return nil, err
	}
	if _, err := integrity.ParseLink(der, o); err != nil {
		return nil, errOtherKind // still a signature, over text that only starts like a list
	}
	return der, nil
}

// listed finds a file that a list names: among the given contents, or else beside the list. A URL
// or a full path is never followed; only its last part is looked for.
func (in *input) listed(name string, given []ltv.Content) (ltv.Content, bool) {
	names := []string{name}
	if plain, err := url.PathUnescape(name); err == nil && plain != name {
		names = append(names, plain)
	}
	for _, name := range names {
		name = strings.ReplaceAll(name, `\`, "/")
		if content, ok := closest(name, given); ok {
			return content, true
		}
		if len(given) > 0 || in.folder == nil {
			continue
		}
		for _, candidate := range []string{name, path.Base(name)} {
			if content, ok := in.folder.named(candidate); ok {
				return content, true
			}
		}
	}
	return ltv.Content{}, false
}

// closest returns the content whose path ends in the name, or else one with the same last part.
func closest(name string, given []ltv.Content) (ltv.Content, bool) {
	i := slices.IndexFunc(given, func(c ltv.Content) bool { return strings.HasSuffix("/"+c.Name, "/"+name) })
	if i < 0 {
		i = slices.IndexFunc(given, func(c ltv.Content) bool { return path.Base(c.Name) == path.Base(name) })
	}
	if i < 0 {
		return ltv.Content{}, false
	}
	return given[i], true
}

func (p page) sealedFiles(files []integrity.FileReport) {
	for i, f := range files {
		p := p.section(numbered("File", i, len(files)) + ": " + f.Status.String())
		p.row("Name", f.Name)
		p.row("Id", f.Title())
		p.row("Listed as", f.Path)
		p.row("Content", cmp.Or(string(f.Fault), choose(len(f.Links) == 0, "matches its evidence record", "matches every list")))
		p.row("Proven since", moment(f.ProvenSince))
		p.deadline(f.ProtectedUntil)
		digests, links := make([]string, len(f.Digests)), make([]string, len(f.Links))
		for i, d := range f.Digests {
			digests[i] = d.String()
		}
		for i, link := range f.Links {
			links[i] = fmt.Sprintf("%s, %s: %s", moment(link.Time), link.Path, link.Status)
		}
		p.row("Hashes", digests...)
		p.row("Links", links...)
	}
}
