package check

import (
	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/cades"
)

var cadesFormat = format{
	kind:   "cades",
	title:  "CAdES signature",
	sniff:  byHead(cms.Sniff),
	verify: signed(cades.Verify),
}
