package integrity

import (
	"strings"

	"example.com/archived/internal/store"
)

// A link seals the journal by giving its head in the notice of the first entry, since a FILE of its
// own would be one that a bundle has to carry. It goes before any name, which may hold anything.
const noticeJournal = "; journal="

// fullNotice returns the notice as a list has it.
func (e Entry) fullNotice() string {
	if e.Journal == nil {
		return e.Notice
	}
	role, _, _ := strings.Cut(e.Notice, noticeName)
	return role + noticeJournal + e.Journal.String() + e.Notice[len(role):]
}

// setNotice undoes fullNotice.
func (e *Entry) setNotice(text string) {
	e.Notice = text
	beforeName, _, _ := strings.Cut(text, noticeName)
	if role, value, found := strings.Cut(beforeName, noticeJournal); found {
		if head := new(store.Head); head.UnmarshalText([]byte(value)) == nil {
			e.Notice, e.Journal = role+text[len(beforeName):], head
		}
	}
}

// Journal returns the head of the journal that the link seals; zero if it seals none.
func (l *Link) Journal() store.Head {
	if head := l.Entries[0].Journal; head != nil {
		return *head
	}
	return store.Head{}
}

// Disposed reports whether the entry is a file of a disposed document.
func (e Entry) Disposed(tx *store.Tx) bool {
	if tx.DisposedDocuments == 0 {
		return false
	}
	o := e.Object()
	return o != nil && tx.Disposed(o.Document())
}
