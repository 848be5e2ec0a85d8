package integrity

import (
	"strings"

	"example.com/archived/internal/store"
)

// Role is what an entry is, as its NOTICE says. Only its place marks the previous link in the
// standard, which is not enough once a link renews several.
type Role uint8

// The roles.
const (
	RoleForeign    Role = iota // no notice of ours: the list comes from other software
	RoleDocument               // "document doc-000001", with "; name=…" if the path does not give the name
	RoleVersion                // "version doc-000007 of doc-000001"
	RoleAttachment             // "attachment doc-000008 of doc-000001"
	RoleEarlier                // a link further back than those that this one renews
	RolePrevious               // a link that this one renews
)

const (
	noticeDocument = "document "
	noticeVersion  = "version "
	noticeAttached = "attachment "
	noticeName     = "; name="
	noticeEarlier  = "earlier integrity signature"
	noticePrevious = "previous integrity signature"
	// noticeCarried goes before the notice of a file that did not match when the link was made.
	noticeCarried = "last good hash of "
)

// Role reads the entry's notice.
func (e Entry) Role() Role {
	switch notice := strings.TrimPrefix(e.Notice, noticeCarried); {
	case strings.HasPrefix(notice, noticeDocument+"doc-"):
		return RoleDocument
	case strings.HasPrefix(notice, noticeVersion+"doc-"):
		return RoleVersion
	case strings.HasPrefix(notice, noticeAttached+"doc-"):
		return RoleAttachment
	case notice == noticeEarlier:
		return RoleEarlier
	case notice == noticePrevious:
		return RolePrevious
	}
	return RoleForeign
}

// Object returns the id, name and path that the entry seals, or nil if it is no object of ours.
func (e Entry) Object() *store.Object {
	o := &store.Object{Path: e.File, Name: store.PlacedName(e.File), Digest: e.Digest}
	notice, name, named := strings.Cut(strings.TrimPrefix(e.Notice, noticeCarried), noticeName)
	ok := !named || o.Name.UnmarshalText([]byte(name)) == nil
	switch e.Role() {
	case RoleDocument:
		o.ID, _ = store.ParseID(strings.TrimPrefix(notice, noticeDocument))
	case RoleVersion, RoleAttachment:
		notice, o.Attachment = strings.CutPrefix(notice, noticeAttached)
		id, original, _ := strings.Cut(strings.TrimPrefix(notice, noticeVersion), " of ")
		o.ID, _ = store.ParseID(id)
		o.VersionOf, _ = store.ParseID(original)
		ok = ok && o.VersionOf != 0
	}
	if !ok || o.ID == 0 {
		return nil
	}
	return o
}

// EntryOf returns the entry that seals an object.
func EntryOf(o *store.Object) Entry {
	notice := noticeDocument + o.ID.String()
	if o.Attachment {
		notice = noticeAttached + o.ID.String() + " of " + o.VersionOf.String()
	} else if o.VersionOf != 0 {
		notice = noticeVersion + o.ID.String() + " of " + o.VersionOf.String()
	}
	if o.NameFile == nil && store.PlacedName(o.Path) != o.Name {
		name, _ := o.Name.MarshalText()
		notice += noticeName + escapeEdges(string(name))
	}
	return Entry{File: o.Path, Digest: o.Digest, Notice: notice}
}

// PreviousEntry returns the entry for a link that is being renewed.
func PreviousEntry(path string, digest store.Digest) Entry {
	return Entry{File: path, Digest: digest, Notice: noticePrevious}
}

// inherited returns the entry as the next link has it: with the fresh digest, or, if there is
// none, with the last good one.
func (e Entry) inherited(fresh *store.Digest) Entry {
	e.Journal = nil
	if e.Notice = strings.TrimPrefix(e.Notice, noticeCarried); e.Notice == noticePrevious {
		e.Notice = noticeEarlier
	}
	if fresh == nil {
		e.Notice = noticeCarried + e.Notice
	} else {
		e.Digest = *fresh
	}
	return e
}

// Carried reports whether the file did not match when the link was made.
func (e Entry) Carried() bool { return strings.HasPrefix(e.Notice, noticeCarried) }
