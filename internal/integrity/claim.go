package integrity

import (
	"slices"
	"time"

	"example.com/archived/internal/authority"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/textfile"
)

// extend takes in the file's entry in a link.
func (c *Claim) extend(e Entry, link *LinkReport, calendar *pki.Calendar) {
	if c.oldest != link.successor && c.oldest != link {
		return // the link is in another branch of a merged chain
	}
	c.oldest = link
	h := e.Digest.Hash
	switch {
	case h == 0:
		c.unknown, c.cut = true, true
		return
	case !calendar.Accepts(h.Algorithm(), link.JudgedAt):
		if c.cut = true; h != link.Hash { // otherwise the link has lapsed as a whole, and says so
			c.weak = h
		}
	case link.Status != verdict.Valid:
		c.cut = true
	case !c.cut:
		c.Since = link.Time
	}
	if !slices.ContainsFunc(c.Digests, e.Digest.Equal) {
		c.Digests = append(c.Digests, e.Digest)
	}
}

// own returns what is wrong with the proof of this one file, whatever the links are worth.
func (c *Claim) own() verdict.Verdict {
	v := verdict.Pass()
	if c.unknown {
		v.Doubt("unsupported-algorithm", "%s is listed with a hash algorithm that is not known", textfile.Printable(c.File))
	}
	if c.weak != 0 {
		v.Doubt(CodeLapsed, "lapsed: %s was not hashed afresh before %s ended, so %s", textfile.Printable(c.File), c.weak, c.provenText())
	}
	return v
}

func (c *Claim) provenText() string {
	if c.Since.IsZero() {
		return "it is not proven"
	}
	return "it is proven only from " + c.Since.Format(time.DateOnly)
}

// Ancestry returns the links that list the file, from the first to the newest.
func (c *Claim) Ancestry() []*LinkReport {
	var links []*LinkReport
	for link := c.oldest; link != nil; link = link.successor {
		links = append(links, link)
	}
	return links
}

// Gaps returns what is wrong with the proof of this file beyond the verdicts of its links.
func (c *Claim) Gaps() verdict.Verdict {
	v := c.own()
	if c.oldest.renews {
		v.Doubt(CodeLinkMissing, "the link that sealed %s before %s is not at hand, so %s",
			textfile.Printable(c.File), textfile.Printable(c.oldest.Path), c.provenText())
	}
	return v
}

// Provenance says so if a link comes from an archive's built-in authority.
func Provenance(link *Link) verdict.Verdict {
	var signer, tsa *pki.Certificate
	if len(link.SignerPath) > 0 {
		signer = link.SignerPath[0]
	}
	if len(link.TSAPath) > 0 {
		tsa = link.TSAPath[0]
	}
	return ProvenanceOf(signer, tsa)
}

// ProvenanceOf is [Provenance] for two certificates, either of which may be nil.
func ProvenanceOf(signer, tsa *pki.Certificate) verdict.Verdict {
	v := verdict.Pass()
	var builtIn, stamped, rehearsal, rehearsed bool
	if signer != nil {
		builtIn, rehearsal = authority.Recognise(signer)
	}
	if tsa != nil {
		stamped, rehearsed = authority.Recognise(tsa)
	}
	switch {
	case stamped && builtIn:
		v.Note(CodeSelfIssued, "signed and time-stamped by the archive's own authority, which is self-issued and not qualified")
	case stamped:
		v.Note(CodeSelfIssued, "time-stamped by the archive's own authority, which is self-issued and not qualified")
	case builtIn:
		v.Note(CodeSelfIssued, "signed by the archive's own authority, which is self-issued and not qualified")
	}
	if rehearsal || rehearsed {
		v.Note(CodeRehearsal, "this is a rehearsal: the archive's clock can be set, so its times prove nothing")
	}
	return v
}
