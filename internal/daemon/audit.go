package daemon

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
)

// Audit is what `verify` found.
type Audit struct {
	// Verdict is that of the chains and the journal. A damaged document does not change it.
	verdict.Verdict
	At        time.Time `json:"at"`
	Documents int       `json:"documents"`
	Chains    int       `json:"chains"`
	Links     int       `json:"links"`
	Unsealed  int       `json:"unsealed"`
	// Lapsed counts the chains in which a link, or one file's hash, ended before it was renewed.
	Lapsed int `json:"lapsed"`
	// Damaged are the paths that are changed or missing, and Damage says more about each.
	Damaged List[string] `json:"damaged"`
	Damage  List[Damage] `json:"damage"`
	// Cards counts the card dumps by the verdict that they got now. It does not bear on the verdict.
	Cards upgrade.Cards `json:"cards,omitzero"`
	// Files has a report on each file, if documents were named.
	Files []integrity.FileReport `json:"files,omitempty"`
	// Journal and Disposed come from an audit of the whole archive.
	Journal  *JournalAudit  `json:"journal,omitempty"`
	Disposed List[Disposal] `json:"disposed"`
}

// Damage is a stored file that is not what was sealed.
type Damage struct {
	Path  string          `json:"path"`
	Fault integrity.Fault `json:"fault"`
	// ID and Name are the document's; a link has none.
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
}

func damageOf(e integrity.Entry, fault integrity.Fault) Damage {
	d := Damage{Path: e.File, Fault: fault}
	if o := e.Object(); o != nil {
		d.ID, d.Name = cmp.Or(o.VersionOf, o.ID).String(), o.Name.String()
	}
	return d
}

// Verify audits the documents with the given ids or names, or with none the whole archive. The
// index only says where to look and what must be there: the verdict comes from the links.
var Verify = define("verify", func(s *session, ctx context.Context, refs []string) (Audit, error) {
	return s.audit(ctx, AuditRequest{Documents: refs})
})

func (s *session) audit(ctx context.Context, r AuditRequest) (Audit, error) {
	if len(r.Documents) == 0 {
		if err := s.distrustIndex(); err != nil {
			return Audit{}, err
		}
	}
	a := &auditor{session: s, found: map[string]Damage{}, result: Audit{Verdict: verdict.Pass()}}
	if err := a.choose(r.Documents); err != nil {
		return Audit{}, err
	}
	validation, err := s.validation()
	if err != nil {
		return Audit{}, err
	}
	a.verifier = integrity.Verifier{Reader: s.reader(), Options: validation}
	a.result.At = validation.At.Truncate(time.Second)
	if state, _, _ := s.observeClock(); state.Jump != nil {
		a.result.Note(codeClockJumped, "this is judged by a clock that is in doubt: %v", state.Jump)
	}
	err = a.auditChains(ctx)
	if err == nil {
		err = a.auditIDs(ctx, a.unsealed)
	}
	if err == nil {
		err = a.auditRecords(ctx, r)
	}
	if err == nil {
		err = a.dropDisposed()
	}
	if err != nil {
		return Audit{}, err
	}
	if a.result.Cards, err = s.auditCards(ctx, r.Documents); err != nil { // the findings on the chains stand
		a.result.Note("cards-not-verified", "the card dumps could not be verified again: %v", err)
	}
	return a.finish(len(r.Documents) == 0)
}

type auditor struct {
	*session
	verifier integrity.Verifier
	chains   []*auditedChain
	unsealed []store.ID
	// documents are those that were named.
	documents []*store.Object

	mu     sync.Mutex
	result Audit
	found  map[string]Damage
	// noted is the damage on record when the audit began; healed is what of it was found sound.
	noted  map[string]string
	healed []string
}

func (a *auditor) choose(refs []string) error {
	documents, err := a.find(refs...)
	if err != nil {
		return err
	}
	return a.store.View(func(tx *store.Tx) error {
		a.noted = maps.Collect(store.Damage.All(tx, ""))
		if len(refs) == 0 {
			for _, head := range tx.Heads() {
				a.chains = append(a.chains, &auditedChain{head: head})
			}
			a.result.Documents, a.unsealed = tx.Documents, tx.UnsealedIDs()
			a.total.Store(tx.Bytes)
			return nil
		}
		a.result.Documents, a.documents = len(documents), documents
		byHead := map[uint64]*auditedChain{}
		for _, document := range documents {
			for _, o := range append([]*store.Object{document}, tx.Versions(document)...) {
				a.total.Add(o.Size)
				links := tx.Ancestry(o)
				if len(links) == 0 {
					a.unsealed = append(a.unsealed, o.ID)
					continue
				}
				head := links[len(links)-1]
				if byHead[head.Number] == nil {
					byHead[head.Number] = &auditedChain{head: head}
					a.chains = append(a.chains, byHead[head.Number])
				}
				c := byHead[head.Number]
				c.objects, c.links = append(c.objects, o), append(c.links, links...)
			}
		}
		return nil
	})
}

// record takes note of what one read found.
func (a *auditor) record(e integrity.Entry, fault integrity.Fault) {
	if _, noted := a.noted[e.File]; fault == "" && !noted {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if fault == "" {
		a.healed = append(a.healed, e.File)
	} else {
		a.found[e.File] = damageOf(e, fault)
	}
}

var alertChainInvalid = alert("chain-invalid", "the last audit found an invalid chain or journal; `archived verify` says which")

func (a *auditor) finish(whole bool) (Audit, error) {
	r := &a.result
	r.Chains, r.Unsealed = len(a.chains), len(a.unsealed)
	for _, c := range a.chains {
		r.MergeBriefly(c.Verdict)
		r.Files = append(r.Files, c.files...)
		if c.Has(integrity.CodeLapsed) {
			r.Lapsed++
		}
	}
	if r.Unsealed > 0 {
		r.Doubt("unsealed", "%d files are stored but not sealed yet, so nothing proves them", r.Unsealed)
	}
	r.Damaged = slices.Sorted(maps.Keys(a.found))
	for _, path := range r.Damaged {
		r.Damage = append(r.Damage, a.found[path])
	}
	err := a.store.Update(func(tx *store.Tx) error {
		for _, path := range a.healed {
			integrity.NoteFault(tx, path, "")
		}
		for _, d := range r.Damage {
			integrity.NoteFault(tx, d.Path, d.Fault)
		}
		if whole {
			lastRuns.Put(tx, alertsOfAudit, r.At)
			var raised []verdict.Reason
			if r.Status == verdict.Invalid {
				raised = append(raised, alertChainInvalid)
			}
			alerts.Put(tx, alertsOfAudit, raised)
		}
		return nil
	})
	if err != nil { // the findings stand, even if a full disk keeps them out of the index
		a.Log.Warn("cannot record the audit in the index", "error", err)
	}
	a.noteAudit(whole)
	return *r, nil
}
