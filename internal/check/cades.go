package check

import (
	"example.com/archived/internal/cms"
	"example.com/archived/internal/formats/cades"
)

var cadesFormat = format{
	kind:    cades.Kind,
	title:   "CAdES signature",
	sniff:   byHead(cms.Sniff),
	verify:  signed(cades.Verify),
	upgrade: upgradeSigned(cades.Upgrade),
}
