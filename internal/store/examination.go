package store

import (
	"encoding/binary"
	"iter"
	"time"

	"example.com/archived/internal/pki/verdict"
)

var (
	freshBucket        = []byte("fresh")        // id of a document that waits for its first examination
	examinationsBucket = []byte("examinations") // id → Examination
	dueBucket          = []byte("due")          // Examination.Next, id
)

// Examination is what was last found out about the signatures in a document. It names no person:
// the journal is kept for good, and a document may not be.
type Examination struct {
	Document ID             `json:"document"`
	At       time.Time      `json:"at,omitzero"` // when this last changed
	Kind     string         `json:"kind"`
	Verdict  verdict.Status `json:"verdict"`
	Intact   bool           `json:"intact"`
	Codes    []string       `json:"reasons,omitempty"`
	Signers  int            `json:"signers,omitempty"`
	// Content are the documents that hold its detached content, or a card's UID.
	Content []ID `json:"content,omitempty"`

	// Step and State say how far its upgrade has come, and Obstacles why it is no further.
	Step      string   `json:"step,omitempty"`
	State     string   `json:"state,omitempty"`
	Obstacles []string `json:"obstacles,omitempty"`
	// RenewBy is when its newest time-stamp should have been covered by another, and ProtectedUntil
	// when its own proof ends. Their subjects are left out.
	RenewBy        verdict.Deadline `json:"renew_by,omitzero"`
	ProtectedUntil verdict.Deadline `json:"protected_until,omitzero"`
	// Next is when to look at it again; zero for never.
	Next time.Time `json:"next,omitzero"`
}

func dueKey(e *Examination) []byte {
	return binary.BigEndian.AppendUint64(numberKey(uint64(max(e.Next.Unix(), 0))), uint64(e.Document))
}

func (tx *Tx) addExamination(e *Examination) {
	tx.delete(freshBucket, numberKey(e.Document))
	if old := tx.Examination(e.Document); old != nil {
		tx.delete(dueBucket, dueKey(old))
	}
	tx.putJSON(examinationsBucket, numberKey(e.Document), e)
	if !e.Next.IsZero() {
		tx.put(dueBucket, dueKey(e), nil)
	}
}

// Examination returns the last examination of a document, or nil.
func (tx *Tx) Examination(id ID) *Examination {
	e := new(Examination)
	if !tx.getJSON(examinationsBucket, numberKey(id), e) {
		return nil
	}
	return e
}

// Examinations yields the last examination of each document after the given one.
func (tx *Tx) Examinations(after ID) iter.Seq[*Examination] {
	return func(yield func(*Examination) bool) {
		for _, data := range tx.scan(examinationsBucket, numberKey(after+1), nil) {
			e := new(Examination)
			if decodeJSON(data, e); !yield(e) {
				return
			}
		}
	}
}

// Reschedule changes when a document is looked at again. That is no event: after a rebuild the
// earlier time from the journal holds again, which costs one needless look.
func (tx *Tx) Reschedule(id ID, next time.Time) {
	if e := tx.Examination(id); e != nil {
		e.Next = next
		tx.addExamination(e)
	}
}

// Fresh yields the documents after the given one that wait for their first examination.
func (tx *Tx) Fresh(after ID) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		for key := range tx.scan(freshBucket, numberKey(after+1), nil) {
			if !yield(ID(keyNumber(key))) {
				return
			}
		}
	}
}

// Scheduled yields the examined documents with the time of their next look, the earliest first.
func (tx *Tx) Scheduled() iter.Seq2[ID, time.Time] {
	return func(yield func(ID, time.Time) bool) {
		for key := range tx.scan(dueBucket, nil, nil) {
			if !yield(ID(keyNumber(key)), time.Unix(int64(binary.BigEndian.Uint64(key)), 0).UTC()) {
				return
			}
		}
	}
}
