package verdict

import (
	"fmt"
	"strings"
)

// Entry is one file in a container.
type Entry struct {
	Name string `json:"name"`
	Size int64  `json:"size"`
	Role Role   `json:"role"`
	// Covered is true if a signature names the entry; in a container with no signature, a time-stamp.
	// Whether that one holds is for its own verdict to say.
	Covered bool `json:"covered"`
	// Holds says, for a person, what is inside.
	Holds []string `json:"holds,omitempty"`
}

// Role is what an entry is to its container.
type Role string

// The roles. Only documents and other files need to be covered: the rest are checked in themselves.
const (
	RoleDocument  Role = "document"
	RoleSignature Role = "signature"
	RoleTimestamp Role = "timestamp"
	RoleIntegrity Role = "integrity"
	RoleRecord    Role = "evidence-record"
	RoleManifest  Role = "manifest"
	RoleData      Role = "validation-data"
	RolePolicy    Role = "policy"
	// RoleOther is a file in the place that the format sets aside for additional information.
	RoleOther Role = "other"
)

// SetEntries lists the entries of a container, and reports those that nothing covers. A document
// among them rules out Valid, because whoever unpacks the container would take it for signed.
func (r *Report) SetEntries(entries []Entry) {
	r.Entries = entries
	names := map[Role][]string{}
	for _, e := range entries {
		if !e.Covered {
			names[e.Role] = append(names[e.Role], fmt.Sprintf("%.200q", e.Name))
		}
	}
	if list := names[RoleDocument]; len(list) > 0 {
		r.Doubt("unsigned-entries", "no signature covers %s", strings.Join(Shorten(list), ", "))
	}
	if list := names[RoleOther]; len(list) > 0 {
		r.Note("unsigned-extras", "no signature covers the additional %s", strings.Join(Shorten(list), ", "))
	}
}

// Shorten keeps a list to a length that a person will read.
func Shorten(list []string) []string {
	const most = 20
	if len(list) <= most {
		return list
	}
	return append(list[:most:most], fmt.Sprintf("and %d more", len(list)-most))
}
