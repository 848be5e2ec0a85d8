package daemon

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
)

// Repaired is what `verify --repair` did, and the audit after it.
type Repaired struct {
	Audit
	// Repaired are the paths that were put back in the archive itself.
	Repaired List[string] `json:"repaired"`
	// Repairs says more about those, and about the files that were put back in replicas.
	Repairs List[replica.Finding] `json:"repairs"`
	// ReplicaDamage is what is still changed or missing in replicas.
	ReplicaDamage List[replica.Finding] `json:"replica_damage"`
	// Skipped has the problem of each replica that was not checked.
	Skipped List[verdict.Reason] `json:"skipped"`
}

// Repair mends the archive and its replicas from one another, and then audits the archive.
var Repair = define("repair", func(s *session, ctx context.Context, r AuditRequest) (result Repaired, _ error) {
	request := replica.Repair{Hold: s.holdDisposals, Found: func(f replica.Finding) {
		if f.From == "" {
			result.ReplicaDamage = append(result.ReplicaDamage, f)
			return
		}
		if result.Repairs = append(result.Repairs, f); f.Replica == "" {
			result.Repaired = append(result.Repaired, f.Path)
		}
	}}
	err := s.distrustIndex()
	if err != nil {
		return result, err
	}
	if request.Documents, err = s.find(r.Documents...); err != nil {
		return result, err
	}
	set := s.replicas()
	var outcome replica.RepairResult
	if len(set.Replicas) > 0 {
		outcome, err = set.Repair(ctx, request)
	} else {
		outcome.Skipped = []verdict.Reason{alert("no-replica", "the settings name no [[replica]], so there is nothing to repair from")}
	}
	result.Skipped = outcome.Skipped
	slices.Sort(result.Repaired)
	slices.SortStableFunc(result.Repairs, func(a, b replica.Finding) int {
		return cmp.Or(cmp.Compare(a.Replica, b.Replica), cmp.Compare(a.Path, b.Path))
	})
	if failed := s.guard(ctx, "verify", r); err == nil {
		err = failed
	}
	if len(result.Repairs) > 0 && !outcome.Gap { // also what was done before a failure
		s.noteRepair(&result)
	}
	if err != nil {
		return result, fmt.Errorf("the repair stopped after %d files: %w", len(result.Repairs), err)
	}
	s.read.Store(0)
	result.Audit, err = s.audit(ctx, r)
	return result, err
})

// holdDisposals keeps a repair from putting back a document that is disposed of meanwhile.
func (s *session) holdDisposals(ctx context.Context) (release func(), err error) {
	return s.renewing.leave, s.renewing.enter(ctx)
}

func (s *session) noteRepair(r *Repaired) {
	act := store.Act{
		What: "repair", Outcome: "mended",
		Detail: fmt.Sprintf("%d files in the archive, %d in replicas", len(r.Repaired), len(r.Repairs)-len(r.Repaired)),
	}
	for _, f := range r.Repairs[:min(len(r.Repairs), maxPathsNoted)] {
		if f.Replica != "" {
			f.Path = f.Replica + "/" + f.Path
		}
		act.Paths = append(act.Paths, f.Path)
	}
	s.note(act)
}
