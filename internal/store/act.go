package store

import (
	"cmp"
	"strconv"
	"time"
)

// Actor is who caused an event. The zero Actor is one that was not recorded.
type Actor struct {
	Kind string `json:"kind"`
	// Name is a user's login name, or the name of a token.
	Name string `json:"name,omitempty"`
	// UID is a user's number, as the kernel gave it.
	UID string `json:"uid,omitempty"`
	// Sudo is SUDO_USER as the command found it. Nothing vouches for it.
	Sudo string `json:"sudo,omitempty"`
}

// The kinds of actor.
const (
	ByUser    = "user"
	ByService = "service"
	ByToken   = "token"
)

func (a Actor) String() string {
	switch {
	case a.Kind == ByToken:
		return "token " + strconv.Quote(a.Name)
	case a.Kind != ByUser:
		return cmp.Or(a.Kind, "unknown")
	case a.Sudo != "":
		return cmp.Or(a.Name, "uid "+a.UID) + " (sudo by " + a.Sudo + ")"
	}
	return cmp.Or(a.Name, "uid "+a.UID)
}

// Act is an event that only the journal keeps: it changes nothing in the index. The journal is
// kept for good, so an Act has ids and stored paths, and never a document's name.
type Act struct {
	// What is a short lower-case noun, such as ActAudit.
	What      string `json:"what"`
	Documents Ranges `json:"documents,omitempty"`
	// Outcome is one word, and Detail a phrase for people.
	Outcome string   `json:"outcome,omitempty"`
	Detail  string   `json:"detail,omitempty"`
	Paths   []string `json:"paths,omitempty"`
}

// The usual acts.
const (
	ActAudit  = "audit"
	ActExport = "export"
)

// As returns the same archive, for commits in the name of an actor.
func (s *Store) As(actor Actor) *Store {
	as := *s
	as.actor = actor
	return &as
}

// Actor returns in whose name s commits.
func (s *Store) Actor() Actor { return s.actor }

// Append commits events that come with no files.
func (s *Store) Append(now time.Time, describe func(*Tx) ([]Event, error)) error {
	batch, err := s.Begin()
	if err != nil {
		return err
	}
	defer batch.Close()
	return s.Commit(batch, now, describe)
}

// Record puts an act into the journal.
func (s *Store) Record(now time.Time, act Act) error {
	return s.Append(now, func(*Tx) ([]Event, error) { return []Event{{Did: &act}}, nil })
}
