package daemon

import (
	"fmt"
	"slices"

	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// alerts holds, for each kind of work, what its last run found wrong. `status` shows them all.
var alerts = store.NewNotes[[]verdict.Reason]("alerts")

// The kinds of work.
const (
	alertsOfSealing  = "seal"
	alertsOfRenewal  = "renew"
	alertsOfUpgrades = "upgrade"
	alertsOfAudit    = "verify"
)

func alert(code, format string, args ...any) verdict.Reason {
	return verdict.Reason{Code: code, Message: fmt.Sprintf(format, args...)}
}

// setAlerts replaces the alerts of one kind of work. The service logs those that are new, so a
// lasting fault is not repeated at every try.
func (s *session) setAlerts(work string, now []verdict.Reason) {
	index := s.archive.store // which answers even after the storage has ended this run
	before, err := store.Read(index, func(tx *store.Tx) []verdict.Reason {
		before, _ := alerts.Get(tx, work)
		return before
	})
	if err == nil && slices.Equal(before, now) {
		return
	}
	for _, a := range now {
		if s.scheduled && !slices.Contains(before, a) {
			s.Log.Error("alert", "code", a.Code, "message", a.Message)
		}
	}
	err = index.Update(func(tx *store.Tx) error {
		alerts.Put(tx, work, now)
		return nil
	})
	if err != nil {
		s.Log.Warn("cannot record alerts", "error", err)
	}
}
