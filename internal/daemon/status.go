package daemon

import (
	"context"
	"slices"
	"time"

	"example.com/archived/internal/ingest"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

// Health is the state of an archive, from the index alone.
type Health struct {
	Archive   string    `json:"archive"`
	At        time.Time `json:"at"`
	Rehearsal bool      `json:"rehearsal"`
	Serving   bool      `json:"serving"`
	// Healthy means that there is no alert.
	Healthy   bool  `json:"healthy"`
	Documents int   `json:"documents"`
	Bytes     int64 `json:"bytes"`
	Unsealed  int   `json:"unsealed"`
	Chains    int   `json:"chains"`
	// Lapsed counts the chains with a lapse on record; Damaged the files that failed their last read.
	Lapsed  int `json:"lapsed"`
	Damaged int `json:"damaged"`
	// Overdue counts the chains that should have been renewed by now, lapsed or not.
	Overdue int `json:"overdue"`
	// UnsealedSince is when the oldest unsealed file was stored.
	UnsealedSince time.Time `json:"unsealed_since,omitzero"`
	// NextDeadline is the time of the first of Deadlines, or null.
	NextDeadline *time.Time           `json:"next_deadline"`
	Deadlines    List[renew.Expiry]   `json:"deadlines"`
	LastAudit    time.Time            `json:"last_audit,omitzero"`
	Authority    string               `json:"authority"`
	TSAs         List[remote.Health]  `json:"tsas"`
	TrustedLists List[ListState]      `json:"trusted_lists"`
	Folders      List[ingest.State]   `json:"folders"`
	Alerts       List[verdict.Reason] `json:"alerts"`
	// Workers is nil unless the settings name a queue.
	Workers *WorkerState `json:"workers,omitempty"`
	// Disk is left out of the JSON, since it differs from one moment to the next.
	Disk     store.Room          `json:"-"`
	Replicas List[ReplicaHealth] `json:"replicas"`
	// Round is nil if the scheduled audit is off.
	Round *RoundState `json:"scheduled_audit,omitempty"`
	JournalState
}

// maxDeadlines is how many coming deadlines Health lists.
const maxDeadlines = 20

// Status returns the archive's health.
var Status = define("status", func(s *session, ctx context.Context, _ None) (Health, error) {
	h := Health{Archive: s.Dir, At: s.now().Truncate(time.Second), Rehearsal: s.format.Rehearsal, Authority: s.authorityText()}
	var chains []renew.Chain
	err := s.store.View(func(tx *store.Tx) error {
		h.Documents, h.Bytes, h.Unsealed, h.Chains = tx.Documents, tx.Bytes, tx.Unsealed, tx.Chains
		chains = renew.Chains(tx, s.calendar)
		for _, oldest := range tx.UnsealedObjects(0, 1) {
			h.UnsealedSince = oldest.Stored
		}
		for range store.Damage.All(tx, "") {
			h.Damaged++
		}
		h.LastAudit, _ = lastRuns.Get(tx, alertsOfAudit)
		for _, raised := range alerts.All(tx, "") {
			h.Alerts = append(h.Alerts, raised...)
		}
		if tx.Unsealed == 0 { // the link was committed after all, and no later sealing has said so
			h.Alerts = slices.DeleteFunc(h.Alerts, func(a verdict.Reason) bool { return a.Code == "sealing-failed" })
		}
		return nil
	})
	if err != nil {
		return h, err
	}
	if err := s.addJournal(ctx, &h); err != nil {
		return h, err
	}
	if h.Damaged > 0 {
		h.raise("damaged", "%d stored files are changed or missing; `archived verify` names them", h.Damaged)
	}
	own, err := s.authority()
	if err != nil {
		return h, err
	}
	for _, damaged := range own.Damaged() {
		h.raise("key-file-damaged", "%v; put it back from a copy", damaged)
	}
	h.Alerts = append(h.Alerts, s.signerAlerts()...)
	if s.outsideTSA() {
		if tsas, err := s.outsideTSAs(); err != nil {
			h.raise("tsa-unusable", "%v", err)
		} else {
			h.TSAs = tsas.Health()
		}
	}
	s.addTrust(&h)
	h.addDeadlines(chains, s.settings.Renew.Lead.Std())
	if service := s.service.Load(); service != nil {
		h.Serving = true
		h.addFolders(service.folders())
	}
	for _, add := range []func(*Health) error{s.addClock, s.addLocks, s.addWorkers, s.addDisk, s.addReplicas} {
		if err := add(&h); err != nil {
			return h, err
		}
	}
	h.Healthy = len(h.Alerts) == 0
	return h, nil
})

// lastRuns holds when each kind of work last ran to its end.
var lastRuns = store.NewNotes[time.Time]("runs")

func (h *Health) raise(code, format string, args ...any) {
	h.Alerts = append(h.Alerts, alert(code, format, args...))
}

// overdueAfter is how long a chain may be due before that is an alert: a working schedule takes less.
const overdueAfter = 48 * time.Hour

func (h *Health) addDeadlines(chains []renew.Chain, lead time.Duration) {
	overdue, open := 0, 0
	for _, c := range chains {
		count, _ := c.Count()
		switch {
		case integrity.Passed(c.Proof, h.At):
			open += count
		case integrity.Passed(c.Plan, h.At.Add(max(lead-overdueAfter, 0))):
			overdue += count
		}
		if !c.Lapse.IsZero() || integrity.Passed(c.Proof, h.At) {
			h.Lapsed += count
		}
	}
	h.Overdue = open + overdue
	if open > 0 {
		h.raise(integrity.CodeLapsed, "%d chains have lapsed; `archived renew` protects their documents again, from then on", open)
	}
	if overdue > 0 {
		h.raise("renewal-overdue", "%d chains are due and have not been renewed; run `archived renew`", overdue)
	}
	expiries := renew.Expiries(chains, lead)
	if h.Deadlines = expiries[:min(len(expiries), maxDeadlines)]; len(expiries) > 0 {
		h.NextDeadline = timeOf(expiries[0].Deadline)
	}
}

func (h *Health) addFolders(folders []ingest.State) {
	h.Folders = folders
	for _, f := range folders {
		if f.Unavailable != "" {
			h.raise("source-unavailable", "the watched folder %s is unavailable: %s", f.Folder, f.Unavailable)
		}
		if f.Blocked != "" {
			h.raise("intake-stopped", "files stay in %s: %s", f.Folder, f.Blocked)
		}
	}
}

func (s *session) authorityText() string {
	const builtIn = "the built-in authority, which is self-issued and not qualified"
	signer, tsa := builtIn, builtIn
	if place := s.settings.Signer.Place(); place != "" {
		signer = "the office's key (" + place + ")"
	}
	if s.outsideTSA() {
		tsa = s.settings.TSA[0].URL
	}
	if signer == tsa {
		return "links are signed and time-stamped by " + builtIn
	}
	return "links are signed by " + signer + "; they are time-stamped by " + tsa
}
