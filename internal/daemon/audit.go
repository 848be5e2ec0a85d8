package daemon

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/parallel"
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

type auditedChain struct {
	head *store.Link
	// objects and links limit the audit to some documents' own ancestry; nil means the whole chain.
	objects []*store.Object
	links   []*store.Link

	verdict.Verdict
	files  []integrity.FileReport
	walked []*integrity.LinkReport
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

// expectations returns the links that the journal puts in the chain, by number, and the objects
// that they must prove, by path.
func (a *auditor) expectations(c *auditedChain) (links map[uint64]*store.Link, paths map[string]store.ID, err error) {
	links, paths = map[uint64]*store.Link{}, map[string]store.ID{}
	if c.objects != nil {
		for _, link := range c.links {
			links[link.Number] = link
		}
		for _, o := range c.objects {
			paths[o.Path] = o.ID
		}
		return links, paths, nil
	}
	paths = make(map[string]store.ID, c.head.Objects)
	err = a.store.View(func(tx *store.Tx) error {
		for _, link := range tx.Chain(c.head) {
			links[link.Number] = link
			for id, path := range tx.Paths(link.Seals) {
				paths[path] = id
			}
		}
		return nil
	})
	return links, paths, err
}

// auditedAtOnce is how many objects the chains under audit may have together. It bounds the memory,
// however many cores there are; each chain spreads its files over all of them.
const auditedAtOnce = 40_000

func (a *auditor) auditChains(ctx context.Context) error {
	room := semaphore.NewWeighted(auditedAtOnce)
	return parallel.For(ctx, len(a.chains), func(ctx context.Context, i int) error {
		weight := int64(min(a.chains[i].head.Objects, auditedAtOnce))
		if err := room.Acquire(ctx, weight); err != nil {
			return err
		}
		defer room.Release(weight)
		return a.auditChain(ctx, a.chains[i])
	})
}

func (a *auditor) auditChain(ctx context.Context, c *auditedChain) error {
	links, paths, err := a.expectations(c)
	if err != nil {
		return err
	}
	v := a.verifier
	if c.objects != nil {
		v.Want = func(e integrity.Entry) bool { return paths[e.File] != 0 }
		v.Follow = func(path string) bool {
			number, _, _ := store.LinkNumber(path)
			return links[number] != nil
		}
	}
	chain, err := v.Walk(ctx, c.head.Path)
	if err != nil {
		return err
	}
	if err := a.settleDisposed(c, chain, paths); err != nil {
		return err
	}
	c.Verdict, c.walked = chain.Verdict, chain.Links
	if c.objects == nil { // an audit of the whole archive keeps every link's report to its end
		for _, link := range c.walked {
			link.Signatures = nil
		}
	}
	if !a.auditLinks(ctx, c, links) {
		// What a damaged list says is no finding about any file, and it may name some that never were.
		return a.auditIDs(ctx, slices.Sorted(maps.Values(paths)))
	}
	for _, link := range chain.Links {
		a.record(integrity.Entry{File: link.Path}, link.Fault)
	}
	if err := v.CheckFiles(ctx, chain.Claims); err != nil {
		return err
	}
	for _, claim := range chain.Claims {
		delete(paths, claim.File)
		a.record(claim.Entry, claim.Fault)
		if claim.Fault == "" && chain.Intact {
			c.MergeBriefly(claim.Gaps())
		}
		if c.objects != nil {
			c.files = append(c.files, v.Report(claim))
		}
	}
	if len(paths) > 0 && c.Status != verdict.Invalid {
		c.Fail("not-listed", "%s does not list %d files that the index has as sealed by it", c.head.Path, len(paths))
	}
	return ctx.Err()
}

// auditLinks compares the links with the journal, and reports whether the newest is as written.
// No signature covers every byte of its own file, and no list names a link as first written.
func (a *auditor) auditLinks(ctx context.Context, c *auditedChain, links map[uint64]*store.Link) (headSound bool) {
	headSound = true
	for _, number := range slices.Sorted(maps.Keys(links)) {
		link := links[number]
		fault := integrity.Changed
		if link.Digest.Hash != 0 {
			_, fault = a.verifier.Check(ctx, link.Path, []store.Digest{link.Digest}, 0)
		}
		if a.record(integrity.Entry{File: link.Path}, fault); fault != "" {
			broken := verdict.Pass()
			broken.Fail(integrity.CodeLinkChanged, "%s: the link is %s", link.Path, fault)
			c.MergeBriefly(broken)
			headSound = headSound && number != c.head.Number
		}
		if link.Tree != nil {
			_, fault := a.verifier.Check(ctx, store.TreePath(link.Path), []store.Digest{link.Tree.Digest}, 0)
			a.record(integrity.Entry{File: store.TreePath(link.Path)}, fault)
		}
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.result.Links += len(links)
	return headSound
}

// auditIDs is auditObjects, a page at a time.
func (a *auditor) auditIDs(ctx context.Context, ids []store.ID) error {
	for page := range slices.Chunk(ids, auditedAtOnce/4) {
		objects, err := store.Read(a.store, func(tx *store.Tx) (objects []*store.Object) {
			for _, id := range page {
				if o := tx.Object(id); o != nil { // or else it was disposed of meanwhile
					objects = append(objects, o)
				}
			}
			return objects
		})
		if err == nil {
			err = a.auditObjects(ctx, objects)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// auditObjects compares files that no sound link lists with the digests from their arrival.
func (a *auditor) auditObjects(ctx context.Context, objects []*store.Object) error {
	read := func(i int) integrity.Read { return integrity.Read{Entry: integrity.EntryOf(objects[i])} }
	return a.verifier.CheckAll(ctx, len(objects), read, func(i int, _ store.Digest, fault integrity.Fault) { a.record(read(i).Entry, fault) })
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
