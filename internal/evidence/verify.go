package evidence

import (
	"context"
	"io"
	"slices"
	"strings"

	"example.com/archived/internal/check"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/textfile"
	"example.com/archived/internal/wording"
)

// contents is a bundle, written or about to be.
type contents struct {
	manifest
	names []string
	integrity.Reader
	// openAt opens a document to judge its signatures. If it is nil, they are not judged.
	openAt func(name string) (store.File, error)
	// fatal, if set, tells the documents that are not to be judged.
	fatal func(store.ID) bool
}

func verify(ctx context.Context, b contents, opts ltv.Options) (check.Report, error) {
	result := verdict.Sound()
	report := check.Report{Report: verdict.Report{Kind: check.KindBundle, At: opts.At}}
	// unexplained is every entry that no link has been seen to cover yet.
	unexplained := map[string]bool{}
	for _, name := range b.names {
		if !isLoose(name) && !slices.Contains(describingFiles, name) {
			unexplained[name] = true
		}
	}
	own, relied := opts.Data, &reliance{trust: opts.Trust}
	opts.Relied = relied.note
	b.addValidationData(&opts, &result.Verdict)

	if err := b.verifyChains(ctx, opts, &report, &result, unexplained); err != nil {
		return report, err
	}
	if err := b.verifyRecords(ctx, opts, &report, &result); err != nil {
		return report, err
	}
	for _, r := range b.Records {
		delete(unexplained, r.Path)
		delete(unexplained, r.File)
	}
	cards := b.judgeCards(report.Files, &result.Verdict)
	if len(report.Files) == 0 {
		result.Skip("no-document", "the bundle proves no document")
	}
	for _, name := range b.names {
		if unexplained[name] {
			stray := verdict.Pass()
			stray.Doubt("not-covered", "%s is in the bundle, but nothing in the bundle proves it", textfile.Printable(name))
			result.MergeBriefly(stray)
		}
	}
	report.Verdict, report.Intact = result.Verdict, result.Intact
	if b.openAt != nil {
		if err := b.judgeSignatures(ctx, &report, signatureJudge{options: opts, own: own, cards: cards}); err != nil {
			return report, err
		}
	}
	report.Summary, report.Anchors = summary(report, wording.English), relied.anchors()
	return report, nil
}

// verifyChains adds every chain to the report, and takes what they cover out of unexplained.
func (b contents) verifyChains(ctx context.Context, opts ltv.Options, report *check.Report, result *verdict.Integrity, unexplained map[string]bool) error {
	present := map[string]bool{}
	for _, name := range b.names {
		present[name] = true
	}
	v := &integrity.Verifier{Reader: b.Reader, Options: opts, Follow: func(link string) bool { return present[link] }}
	walked := map[string]bool{}
	for _, c := range b.Chains {
		if walked[c.Head] {
			continue
		}
		walked[c.Head] = true
		chain, err := b.verifyChain(ctx, v, c)
		if err != nil {
			return err
		}
		result.Intact = result.Intact && chain.Intact
		result.MergeBriefly(chain.Verdict)
		report.Signatures = append(report.Signatures, chain.Signatures()...)
		for _, link := range chain.Links {
			delete(unexplained, link.Path)
		}
		for _, claim := range chain.Claims {
			file := v.Report(claim)
			report.Files = append(report.Files, file)
			report.ProtectedUntil = report.ProtectedUntil.Earlier(file.ProtectedUntil)
			result.Intact = result.Intact && claim.Fault == ""
			result.MergeBriefly(file.Verdict)
			delete(unexplained, claim.File)
		}
	}
	return nil
}

// verifyChain walks one chain and checks the files that the manifest promises under it.
func (b contents) verifyChain(ctx context.Context, v *integrity.Verifier, c chain) (*integrity.Chain, error) {
	promised := map[string]bool{}
	for _, file := range c.Files {
		promised[file] = true
	}
	v.Want = func(e integrity.Entry) bool { return promised[e.File] }
	chain, err := v.Walk(ctx, c.Head)
	if err != nil {
		return nil, err
	}
	// A signature does not cover every byte of its own file, and no later link covers the newest.
	if c.Digest.Hash != 0 && chain.Links[0].Fault == "" {
		if _, fault := b.Check(ctx, c.Head, []store.Digest{c.Digest}, 0); fault != "" {
			chain.Break(integrity.CodeLinkChanged, "%s is not the link that the archive wrote", textfile.Printable(c.Head))
		}
	}
	if chain.Intact && len(chain.Claims) < len(promised) {
		chain.Break("not-listed", "%s does not list every file that the bundle says it does", textfile.Printable(c.Head))
	}
	return chain, v.CheckFiles(ctx, chain.Claims)
}

// isLoose reports whether an entry is validation data or a policy, which are checked in themselves.
func isLoose(name string) bool {
	return strings.HasPrefix(name, validationDir) || strings.HasPrefix(name, policiesDir)
}

func (b contents) addValidationData(opts *ltv.Options, v *verdict.Verdict) {
	room := int64(maxValidationData)
	for _, name := range b.names {
		if !isLoose(name) {
			continue
		}
		data, err := readAll(b.Open, name, room)
		switch room -= int64(len(data)); {
		case err != nil:
		case strings.HasPrefix(name, validationDir):
			err = opts.Data.Add(data)
		default:
			_, err = sigpolicy.Parse(data)
			opts.PolicyFiles = append(slices.Clip(opts.PolicyFiles), data)
		}
		if err != nil {
			v.Doubt("malformed", "%s cannot be used: %v", textfile.Printable(name), err)
			return
		}
	}
}

func readAll(open integrity.Opener, name string, limit int64) ([]byte, error) {
	f, err := open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if err == nil && int64(len(data)) > limit {
		return nil, errTooLarge
	}
	return data, err
}
