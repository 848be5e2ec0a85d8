package trees

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"example.com/archived/internal/formats/ers"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// CodeOwed is the code of the reason for a link that is still without its tree.
const CodeOwed = "tree-not-made"

// Planter makes the trees for the links of a sealer. It is an [integrity.Planter].
type Planter struct {
	*integrity.Sealer
	// After returns once the clock has passed the whole second of a time.
	After func(context.Context, time.Time) error
	// Warn is told of a tree that could not be made, or was made with a flaw.
	Warn func(verdict.Reason)
}

// Plant implements [integrity.Planter].
func (p *Planter) Plant(ctx context.Context, link *integrity.Link, record *store.Link) {
	var err error
	if link.Tree, record.Tree, err = p.grow(ctx, link, record); err != nil {
		p.warn(CodeOwed, "a link was made without the hash tree for its evidence records, which the next renewal run adds: %v", err)
	}
}

func (p *Planter) warn(code, format string, args ...any) {
	p.Warn(verdict.Reason{Code: code, Message: fmt.Sprintf(format, args...)})
}

// grow returns the tree file for a link, which renews the trees of all links behind it. There is
// none if no file of the link can be covered.
func (p *Planter) grow(ctx context.Context, link *integrity.Link, record *store.Link) ([]byte, *store.Tree, error) {
	var files []ers.File
	behind, err := store.Read(p.Archive, func(tx *store.Tx) []*store.Link {
		files = filesOf(tx, link, record)
		return tx.Chain(record)[1:]
	})
	if err != nil {
		return nil, nil, err
	}
	history, damaged := Load(p.Archive, behind)
	completer := &ers.Completer{Options: p.Validation}
	completer.Options.At = p.Now()
	batch, err := history.Next(ctx, record.Hash, files, completer)
	if err != nil || batch.Empty() {
		return nil, nil, err
	}
	if err := p.After(ctx, newest(behind)); err != nil {
		return nil, nil, err
	}
	if err := batch.Stamp(ctx, p.Stamper); err != nil {
		return nil, nil, err
	}
	data := batch.Marshal()
	if _, err := ers.ParseBatch(data); err != nil || len(data) > maxSize {
		return nil, nil, fmt.Errorf("the new tree of %d bytes fails its own check", len(data))
	}
	for _, reason := range damaged {
		p.warn(reason.Code, "%s, so the evidence records that rest on it start anew; the links still prove the earlier time", reason.Message)
	}
	for _, reason := range completer.Missing.Reasons {
		p.warn("validation-data-missing", "evidence records were renewed although %s", reason.Message)
	}
	return data, describe(batch, data, p.Validation.Trust), nil
}

// filesOf lists the documents and versions of a link. The last good hash of a damaged file is not
// offered as its digest: the file's record is at most carried on as it is.
func filesOf(tx *store.Tx, link *integrity.Link, record *store.Link) (files []ers.File) {
	for _, e := range link.Entries {
		if o := e.Object(); o != nil && !e.Disposed(tx) {
			file := ers.File{Number: uint64(o.ID)}
			if !e.Carried() && e.Digest.Hash == record.Hash {
				file.Digest = e.Digest.Sum
			}
			files = append(files, file)
		}
	}
	return files
}

// newest returns the time of the latest tree of the links.
func newest(links []*store.Link) (t time.Time) {
	for _, link := range links {
		if link.Tree != nil && link.Tree.Time.After(t) {
			t = link.Tree.Time
		}
	}
	return t
}

// Owed returns the heads of the chains that have no tree.
func Owed(tx *store.Tx) (heads []*store.Link) {
	for _, cohort := range tx.Cohorts() {
		if cohort.Oldest.Tree == nil {
			heads = slices.AppendSeq(heads, tx.Members(cohort))
		}
	}
	slices.SortFunc(heads, func(a, b *store.Link) int { return cmp.Compare(a.Number, b.Number) })
	return heads
}

// CatchUp gives each of the [Owed] links its tree, and returns how many time-stamps that took. It
// must not run beside a renewal. alerts say what was not done.
func (p *Planter) CatchUp(ctx context.Context) (stamps int, alerts []verdict.Reason, err error) {
	owed, err := store.Read(p.Archive, Owed)
	for i, head := range owed {
		stamped, failure := p.catchUp(ctx, head)
		if stamped {
			stamps++
		}
		if _, own := errors.AsType[linkError](failure); own {
			alerts = append(alerts, verdict.Reason{Code: CodeOwed, Message: fmt.Sprintf("%s gets no hash tree: %v", head.Path, failure)})
		} else if failure != nil { // the authority or the disk would fail the next one too
			message := fmt.Sprintf("%d links still lack the hash tree for their evidence records: %v", len(owed)-i, failure)
			return stamps, append(alerts, verdict.Reason{Code: CodeOwed, Message: message}), ctx.Err()
		}
	}
	return stamps, alerts, err
}

// linkError is a failure that concerns one link only.
type linkError struct{ error }

func (p *Planter) catchUp(ctx context.Context, head *store.Link) (stamped bool, err error) {
	batch, err := p.Archive.Begin()
	if err != nil {
		return false, err
	}
	defer batch.Close()
	// The tree is there already if only its line of the journal was lost.
	tree, err := found(p.Archive, head.Path)
	if errors.Is(err, fs.ErrNotExist) {
		if tree, err = p.growLater(ctx, batch, head); tree == nil {
			return false, err
		}
		stamped = true
	} else if err != nil {
		return false, linkError{err}
	}
	if err != nil {
		return stamped, err
	}
	return stamped, p.Archive.Commit(batch, p.Now(), func(*store.Tx) ([]store.Event, error) {
		return []store.Event{{Planted: &store.Planted{Link: head.Number, Tree: tree}}}, nil
	})
}

func (p *Planter) growLater(ctx context.Context, batch store.Batch, head *store.Link) (*store.Tree, error) {
	der, err := integrity.ReadLink(integrity.Stored(p.Archive), head.Path)
	if err != nil || !head.Digest.Matches(der) {
		return nil, linkError{errors.New("the link is changed or missing")}
	}
	link, err := integrity.ParseLink(der, p.Validation)
	if err != nil {
		return nil, linkError{err}
	}
	data, tree, err := p.grow(ctx, link, head)
	if tree == nil {
		return nil, err
	}
	return tree, store.Put(batch, store.TreePath(head.Path), data)
}
