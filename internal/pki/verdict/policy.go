package verdict

import "time"

// Policy is the signature policy that a signature names.
type Policy struct {
	// OID, Hash, Digest (in hex), URL and Notice are as the signature gives them.
	OID    string `json:"oid"`
	Hash   string `json:"hash"`
	Digest string `json:"digest"`
	URL    string `json:"url,omitempty"`
	Notice string `json:"notice,omitempty"`
	// Source is PolicyHeld or PolicyEnclosed. It and the following are empty if the policy is not at hand.
	Source             string    `json:"source,omitempty"`
	FieldOfApplication string    `json:"field_of_application,omitempty"`
	End                time.Time `json:"end,omitzero"`
	// Applied says that the verdict follows its rules.
	Applied bool `json:"applied"`
}

// The sources of a [Policy].
const (
	// PolicyHeld is one that the user supplied.
	PolicyHeld = "held"
	// PolicyEnclosed is one that came in the signature or its container.
	PolicyEnclosed = "enclosed"
)

// Qualification says whether a certificate or time-stamp was qualified, by the trusted lists.
type Qualification struct {
	Qualified bool `json:"qualified"`
	// Purpose is signature, seal, website or time-stamp.
	Purpose string `json:"purpose,omitempty"`
	// Device says that the key was in a qualified (formerly: secure) creation device.
	Device bool `json:"device,omitempty"`
	// Service names the entry of the list, and Why says what stood against qualification.
	Service string `json:"service,omitempty"`
	Why     string `json:"why,omitempty"`
}
