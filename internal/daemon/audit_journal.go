package daemon

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// Codes of what an audit finds about the journal.
const (
	codeJournalBroken = "journal-broken"
	codeHeadMismatch  = "head-mismatch"
)

// JournalAudit is what an audit found of the journal.
type JournalAudit struct {
	Segments uint64 `json:"segments"`
	// Sealed is the last segment that a valid link proves.
	Sealed uint64 `json:"sealed"`
	Sound  bool   `json:"sound"`
}

// AuditRequest is a [Verify] that also holds the journal to a head that was noted elsewhere.
type AuditRequest struct {
	Documents []string
	Head      store.Head
}

// VerifyAgainst is [Verify] with a head, which may be zero.
var VerifyAgainst = define("verify-against", (*session).audit)

// auditRecords checks what the archive says about itself. An audit of some documents reads the
// journal only if it was given a head.
func (a *auditor) auditRecords(ctx context.Context, r AuditRequest) error {
	whole := len(r.Documents) == 0
	if !whole && r.Head.IsZero() {
		return nil
	}
	if err := a.auditJournal(ctx, r.Head); err != nil || !whole {
		return err
	}
	if err := a.auditNames(ctx); err != nil {
		return err
	}
	return a.auditDisposals()
}

// auditJournal holds the journal to its own linkage, to the heads that the links themselves give,
// and to the one from outside.
func (a *auditor) auditJournal(ctx context.Context, noted store.Head) error {
	var heads []store.Head
	var atLeast uint64
	sealedBy := map[string]*integrity.LinkReport{}
	for _, c := range a.chains {
		for _, link := range c.walked {
			if head := link.Journal; !head.IsZero() {
				// A link's own record follows the head that it seals.
				heads, sealedBy[head.String()], atLeast = append(heads, head), link, max(atLeast, head.Segment+1)
			}
		}
	}
	if !noted.IsZero() {
		heads = append(heads, noted)
	}
	found, err := a.store.CheckJournal(ctx, heads, atLeast)
	if err != nil {
		return err
	}
	journal := &JournalAudit{Segments: found.Segments, Sound: found.Sound()}
	a.result.Journal = journal
	if totals, err := a.store.Totals(); err == nil && totals.Incomplete && journal.Sound {
		a.result.Note("index-incomplete", indexIncomplete)
	}
	notedFound := false
	for _, head := range found.Confirmed {
		if link := sealedBy[head.String()]; link != nil && link.Status == verdict.Valid {
			journal.Sealed = max(journal.Sealed, head.Segment)
		}
		notedFound = notedFound || head.String() == noted.String()
	}
	a.reportJournal(found, sealedBy, noted)
	if problem := a.copies.ahead.Load(); problem != nil {
		a.result.Fail(problem.Code, "%s", problem.Message)
	}
	if !noted.IsZero() && notedFound {
		a.result.Note("head-confirmed", "the journal has the given head, at segment %d of %d", noted.Segment, found.Segments)
	} else if !noted.IsZero() {
		a.result.Fail(codeHeadMismatch, "the journal does not have the given head at segment %d: the archive was rolled back or rewritten, or the head is another archive's", noted.Segment)
	}
	return nil
}

func (a *auditor) reportJournal(found *store.JournalCheck, sealedBy map[string]*integrity.LinkReport, noted store.Head) {
	broken := func(format string, args ...any) {
		v := verdict.Pass()
		v.Fail(codeJournalBroken, format, args...)
		a.result.MergeBriefly(v)
	}
	for _, path := range slices.Sorted(maps.Keys(found.Faults)) {
		fault := integrity.Changed
		if cause := found.Faults[path]; !errors.Is(cause, store.ErrSegmentDamaged) {
			fault = integrity.FaultOf(cause)
		}
		a.record(integrity.Entry{File: path}, fault)
		broken("%s: the journal segment is %s, and what it recorded cannot be accounted for", path, fault)
	}
	for path := range a.noted {
		if store.IsSegment(path) && found.Faults[path] == nil {
			a.record(integrity.Entry{File: path}, "")
		}
	}
	for _, path := range found.Unlinked {
		broken("%s does not follow from the segment before it: one of the two was rewritten", path)
	}
	for _, head := range found.Refuted {
		if link := sealedBy[head.String()]; link != nil {
			broken("the journal up to segment %d is not the one that %s sealed", head.Segment, link.Path)
		} else if head.String() != noted.String() {
			broken("the journal up to segment %d is not the one that the index was made from", head.Segment)
		}
	}
	for _, path := range found.Restarts {
		a.result.Note("journal-restarted", "%s was written while the segment before it was lost, so it does not vouch for that one", path)
	}
}

// auditNames checks the name files of the documents that are stored under ids alone.
func (a *auditor) auditNames(ctx context.Context) error {
	for after := store.ID(0); ; {
		named, err := store.Read(a.store, func(tx *store.Tx) (named []*store.Object) {
			if tx.NameFiles == 0 {
				return nil
			}
			for o := range tx.Objects(after) {
				if o.NameFile != nil {
					named = append(named, &store.Object{ID: o.ID, VersionOf: o.VersionOf, Path: store.NamePath(o), Name: o.Name, Digest: *o.NameFile})
				}
				if len(named) == pageSize {
					break
				}
			}
			return named
		})
		if err == nil {
			err = a.auditObjects(ctx, named)
		}
		if err != nil || len(named) < pageSize {
			return err
		}
		after = named[len(named)-1].ID
	}
}

// auditDisposals lists every disposal, since each excuses files from the audit, and says which of
// them rest on the journal's word alone.
func (a *auditor) auditDisposals() error {
	all, err := store.Read(a.store, func(tx *store.Tx) []*store.Disposed { return slices.Collect(tx.Disposals()) })
	unsealed, remaining := 0, 0
	for _, d := range all {
		report := disposalOf(d, a.result.Journal.Sealed)
		if report.Remaining = a.remaining(d); len(report.Remaining) > 0 {
			remaining++
		}
		if !report.Sealed {
			unsealed++
		}
		a.result.Disposed = append(a.result.Disposed, report)
	}
	if unsealed > 0 {
		a.result.Note("disposal-unsealed", "%d disposals are in the journal but under no valid link yet; make sure that they were meant", unsealed)
	}
	if remaining > 0 {
		a.result.Note(codeDisposalPending, "files of %d disposed documents are still there; `archived dispose --pending` removes them", remaining)
	}
	return err
}

// dropDisposed forgets what was found about documents that were disposed of during the audit.
func (a *auditor) dropDisposed() error {
	return a.store.View(func(tx *store.Tx) error {
		maps.DeleteFunc(a.found, func(_ string, d Damage) bool {
			id, ok := store.ParseID(d.ID)
			return ok && tx.Disposed(id)
		})
		return nil
	})
}

// settleDisposed leaves out the claims about disposed documents. A chain that has no others is
// not renewed, so it need only be intact.
func (a *auditor) settleDisposed(c *auditedChain, chain *integrity.Chain, paths map[string]store.ID) error {
	return a.store.View(func(tx *store.Tx) error {
		chain.Claims = slices.DeleteFunc(chain.Claims, func(claim *integrity.Claim) bool { return claim.Disposed(tx) })
		if tx.DisposedDocuments > 0 {
			maps.DeleteFunc(paths, func(path string, _ store.ID) bool { return tx.DisposedPath(path) })
		}
		if c.head.Spent() && len(chain.Claims) == 0 && chain.Intact && chain.Status != verdict.Invalid {
			chain.Verdict = verdict.Pass()
		}
		return nil
	})
}

// noteAudit puts the audit into the journal, unless that would take the number of a lost segment.
func (a *auditor) noteAudit(whole bool) {
	r := &a.result
	if totals, err := a.store.Totals(); err == nil && r.Journal != nil && r.Journal.Segments > totals.Segment {
		return
	}
	act := store.Act{
		What: store.ActAudit, Outcome: r.Status.String(), Paths: r.Damaged[:min(len(r.Damaged), maxPathsNoted)],
		Detail: fmt.Sprintf("%d documents in %d chains, %d files damaged", r.Documents, r.Chains, len(r.Damaged)),
	}
	if len(r.Damaged) > 0 && r.Status == verdict.Valid {
		act.Outcome = "damage"
	}
	if !whole {
		act.Documents = idsOf(a.documents)
	}
	a.note(act)
}

// maxPathsNoted is how many damaged files the record of an audit names.
const maxPathsNoted = 100
