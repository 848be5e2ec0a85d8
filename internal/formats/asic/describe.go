package asic

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"example.com/archived/internal/c14n/xmldoc"
	"example.com/archived/internal/formats/zipfile"
	"example.com/archived/internal/pki/verdict"
)

var reportedRoles = map[role]verdict.Role{
	roleDocument: verdict.RoleDocument, roleOther: verdict.RoleOther, roleData: verdict.RoleData,
	roleCAdES: verdict.RoleSignature, roleXAdES: verdict.RoleSignature, roleToken: verdict.RoleTimestamp, roleRecord: verdict.RoleRecord,
	roleManifest: verdict.RoleManifest, roleArchiveManifest: verdict.RoleManifest, roleRecordManifest: verdict.RoleManifest, roleStructure: verdict.RoleManifest,
}

// describe adds to a report what concerns the container as a whole.
func (c *container) describe(report *verdict.Report) error {
	report.Merge(c.archive.Remarks())
	for _, m := range c.manifests {
		if !m.used {
			report.Doubt("stray-manifest", "no signature or time-stamp in the container is over %.200q; one may have been removed", m.name)
		}
	}
	covered := c.covered(len(c.having(roleCAdES, roleXAdES)) == 0)
	entries := make([]verdict.Entry, len(c.parts))
	for i, p := range c.parts {
		entries[i] = verdict.Entry{Name: p.name, Size: p.entry.Size, Role: reportedRoles[p.role], Covered: covered[p]}
		if p.role == roleDocument && covered[p] {
			var err error
			if entries[i].Holds, err = formIn(p.entry); err != nil {
				return err
			}
		}
	}
	report.SetEntries(entries)
	report.Profiles = []verdict.Profile{c.profile()}
	return nil
}

// profile reports where the packaging departs from the standard.
func (c *container) profile() verdict.Profile {
	const standard = "ETSI EN 319 162-1, clause "
	declared, documents := mediaType(c.archive), len(c.having(roleDocument))
	extended := documents > 1 || len(c.having(roleManifest, roleRecordManifest)) > 0 || c.archive.Entry(metaFolder+"manifest.xml") != nil
	p := verdict.Profile{Name: "ASiC-E", Conforms: true}
	if declared == MediaTypePrefix+"s+zip" || declared != MediaTypePrefix+"e+zip" && !extended {
		if p.Name = "ASiC-S"; documents != 1 {
			p.Find(standard+"4.3.3.2", "it has %d data files instead of one", documents)
		}
	}
	if e := c.archive.Entry(mimetypeName); e != nil && (!e.First() || !e.Plain()) {
		p.Find(standard+"A.1", "mimetype is not the first entry, uncompressed and without extra fields")
	}
	if slices.ContainsFunc(c.parts, func(p *part) bool { return p.entry.RawName() != p.entry.Name }) {
		p.Find(standard+"4.2", "not every entry name is UTF-8 with forward slashes")
	}
	return p
}

const (
	// formNamespace starts the namespaces of the XMLDataContainer, in which Slovak public
	// authorities wrap a filled-in electronic form.
	formNamespace = "http://data.gov.sk/def/container/xmldatacontainer+xml/"
	// maxForm is the largest one that is read for its name.
	maxForm = 32 << 20
)

// formIn names the form in an XMLDataContainer. It returns nothing for any other document.
func formIn(e *zipfile.Entry) ([]string, error) {
	data, err := e.Head(4 << 10)
	if err != nil || e.Size > maxForm || !bytes.Contains(data, []byte(formNamespace)) {
		return nil, err
	}
	if data, err = e.Head(e.Size); err != nil {
		return nil, err
	}
	doc, malformed := xmldoc.Parse(string(data))
	if malformed != nil {
		return nil, nil
	}
	space := xmldoc.NamespaceOf(doc.Root())
	wrapper := xmldoc.Child(doc.Root(), space, "XMLData")
	if !strings.HasPrefix(space, formNamespace) || wrapper == nil || len(xmldoc.Elements(wrapper)) == 0 {
		return nil, nil
	}
	return []string{fmt.Sprintf("the form %.200s (%.200s, version %.40s), in an XMLDataContainer",
		xmldoc.Elements(wrapper)[0].Tag, xmldoc.Attr(wrapper, "Identifier"), xmldoc.Attr(wrapper, "Version"))}, nil
}
