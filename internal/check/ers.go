package check

import "example.com/archived/internal/formats/ers"

var ersFormat = format{
	kind:   ers.Kind,
	title:  "evidence record (RFC 4998)",
	sniff:  byHead(ers.Sniff),
	verify: signed(ers.Verify),
}
