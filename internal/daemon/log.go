package daemon

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/store"
)

// LogRequest asks for one page of the journal. A zero field leaves nothing out.
type LogRequest struct {
	// After is the segment at which the page before ended.
	After uint64
	// Document is an id, also that of a disposed document, or a name.
	Document     string
	Events       []string
	Since, Until time.Time
}

// LogEntry is one event, for people.
type LogEntry struct {
	store.Origin
	Event     string   `json:"event"`
	Documents []string `json:"documents,omitempty"`
	Detail    string   `json:"detail,omitempty"`
	// Sealed says that the index knows of a link that seals it; `verify` checks that.
	Sealed bool `json:"sealed"`

	concerns bool // the document that was asked for, without naming it
}

// LogPage is some entries, and where the next page starts; zero if there is none.
type LogPage struct {
	Entries []LogEntry
	Next    uint64
}

// EventUnreadable stands for a segment that is missing or changed. No filter leaves it out.
const EventUnreadable = "unreadable"

// Events are those that the log can be narrowed to.
var Events = []string{
	"intake", "check", "upgrade", "seal", "renewal", store.ActAudit, store.ActExport, "repair", "recovery",
	"hold", "release", "disposal", "removal", "override", actClock, actToken,
}

// ReadLog returns the journal's events, oldest first.
var ReadLog = define("log", func(s *session, ctx context.Context, r LogRequest) (page LogPage, err error) {
	for _, event := range r.Events {
		if !slices.Contains(Events, event) {
			return page, usage("--event %q: choose from %s", event, strings.Join(Events, ", "))
		}
	}
	reader := logReader{LogRequest: r}
	if err := s.store.View(reader.begin); err != nil {
		return page, err
	}
	for number := r.After + 1; number <= reader.totals.Segment && err == nil; number++ {
		if len(page.Entries) >= pageSize {
			page.Next = number - 1
			break
		}
		origin, events, fault := s.store.Events(number)
		if fault != nil {
			page.Entries = append(page.Entries, LogEntry{Origin: origin, Event: EventUnreadable, Detail: fault.Error()})
		}
		err = s.store.View(func(tx *store.Tx) error {
			for _, e := range events {
				entry := reader.describe(tx, e)
				if entry.Origin, entry.Sealed = origin, number <= reader.totals.Sealed.Segment; reader.wants(entry) {
					page.Entries = append(page.Entries, entry)
				}
			}
			return ctx.Err()
		})
	}
	return page, err
})

type logReader struct {
	LogRequest
	totals store.Totals
	id     store.ID
	// links are those that list the document.
	links []uint64
}

func (r *logReader) begin(tx *store.Tx) error {
	r.totals = tx.Totals
	if id, ok := store.ParseID(r.Document); r.Document == "" || ok && tx.Disposed(id) {
		r.id = id
		return nil
	}
	o, err := findOne(tx, r.Document)
	if err != nil {
		return err
	}
	r.id = o.ID
	for _, part := range append([]*store.Object{o}, tx.Versions(o)...) {
		for _, link := range tx.Ancestry(part) {
			r.links = append(r.links, link.Number)
		}
	}
	return nil
}

func (r *logReader) wants(e LogEntry) bool {
	return (r.id == 0 || e.concerns || slices.Contains(e.Documents, r.id.String())) &&
		(r.Events == nil || slices.Contains(r.Events, e.Event)) &&
		!e.At.Before(r.Since) && (r.Until.IsZero() || e.At.Before(r.Until))
}

func logEntry(event string, id store.ID, format string, args ...any) LogEntry {
	entry := LogEntry{Event: event, Detail: fmt.Sprintf(format, args...)}
	if id != 0 {
		entry.Documents = []string{id.String()}
	}
	return entry
}

func (r *logReader) describe(tx *store.Tx, e store.Event) LogEntry {
	switch {
	case e.Stored != nil:
		return describeStored(tx, e.Stored)
	case e.Linked != nil:
		link := e.Linked
		entry := logEntry("seal", 0, "%s: %d files, %s", link.Path, link.Objects, link.Hash)
		if len(link.Renews) > 0 {
			entry = logEntry("renewal", 0, "%s, renewing %d chains", entry.Detail, len(link.Renews))
		}
		entry.concerns = slices.Contains(r.links, link.Number) ||
			slices.ContainsFunc(link.Seals, func(ids [2]store.ID) bool { return ids[0] <= r.id && r.id <= ids[1] })
		return entry
	case e.Planted != nil:
		entry := logEntry("seal", 0, "the hash tree of link %d", e.Planted.Link)
		entry.concerns = slices.Contains(r.links, e.Planted.Link)
		return entry
	case e.Examined != nil:
		return logEntry("check", e.Examined.Document, "%s: %s", e.Examined.Kind, e.Examined.Verdict)
	case e.Held != nil:
		return logEntry("hold", e.Held.Document, "%s", e.Held.Reason)
	case e.Released != nil:
		return logEntry("release", e.Released.Document, "hold %d: %s", e.Released.Lifts, e.Released.Reason)
	case e.Disposed != nil:
		return logEntry("disposal", e.Disposed.Document, "%s", e.Disposed.Reason)
	case e.Removed != nil && len(e.Removed.Pending) > 0:
		return logEntry("removal", e.Removed.Document, "%d files are pending: %s", len(e.Removed.Pending), e.Removed.Pending[0].Cause)
	case e.Removed != nil:
		return logEntry("removal", e.Removed.Document, "all its files are gone")
	case e.Did != nil:
		return describeAct(e.Did)
	}
	return logEntry("unknown", 0, "an event of a later version of this program")
}

func describeStored(tx *store.Tx, o *store.Object) LogEntry {
	if o.VersionOf != 0 {
		return logEntry("upgrade", o.VersionOf, "%s as %s", o.ID, o.Path)
	}
	if kept := tx.Object(o.ID); kept != nil {
		o = kept // with a name that the journal may not have
	}
	if o.Name == "" {
		return logEntry("intake", o.ID, "%d bytes", o.Size)
	}
	return logEntry("intake", o.ID, "%s, %d bytes", o.Name, o.Size)
}

func describeAct(act *store.Act) LogEntry {
	parts := slices.DeleteFunc(append([]string{act.Outcome, act.Detail}, act.Paths...), func(s string) bool { return s == "" })
	entry := LogEntry{Event: act.What, Detail: strings.Join(parts, "; ")}
	const most = 10_000_000 // more than one command can name; a forged range must not fill the memory
	for id := range act.Documents.All() {
		if entry.Documents = append(entry.Documents, id.String()); len(entry.Documents) == most {
			break
		}
	}
	return entry
}
