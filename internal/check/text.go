package check

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"example.com/archived/internal/card"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/textfile"
	"example.com/archived/internal/wording"
)

// WriteText writes the report for a person: a line with the file and its verdict, then the details.
func (r Report) WriteText(w io.Writer) error {
	if _, err := fmt.Fprintf(w, "%s: %s\n", textfile.Printable(r.File), r.Status); err != nil {
		return err
	}
	return r.WriteDetails(w)
}

// WriteDetails writes what [Report.WriteText] puts under its first line, for a caller that has a
// heading of its own.
func (r Report) WriteDetails(w io.Writer) error {
	p := page{out: &strings.Builder{}, depth: 1, at: r.At}
	if f, ok := w.(*os.File); ok {
		p.width, _, _ = term.GetSize(int(f.Fd())) // only a terminal has one
	}
	p.details(r)
	_, err := io.WriteString(w, p.out.String())
	return err
}

func (p page) details(r Report) {
	p.summary(r)
	if r.Kind != KindUnknown {
		p.row("Kind", title(r.Kind))
		p.row("Judged as of", moment(r.At))
		p.row("Intact", intactness(r))
	}
	p.deadline(r.ProtectedUntil)
	// The reasons of a lone signature are told as those of the file. Of several, each tells its own.
	several, own := len(r.Signatures) > 1, r.Verdict
	if several {
		own.Reasons = r.OwnReasons()
	}
	p.reasons(own)
	p.documents(r.Documents)
	p.sealedFiles(r.Files)
	for i, s := range r.Signatures {
		p.signature(numbered("Signature", i, len(r.Signatures)), s, several)
	}
	p.policy(r.Policy)
	p.trustList(r.TrustedList)
	p.entries(r.Entries)
	p.profiles(r.Profiles)
	cards := r.Cards()
	for i, c := range cards {
		p.card(numbered("Card", i, len(cards)), c)
	}
	p.anchors(r.Anchors)
}

func (p page) deadline(d verdict.Deadline) {
	if !d.IsZero() {
		label := choose(d.Time.Before(p.at), "Protection ended", "Protected until")
		p.row(label, moment(d.Time)+", "+d.Why())
	}
}

func (p page) reasons(v verdict.Verdict) {
	label := "Why"
	if v.Status == verdict.Valid {
		label = "Notes"
	}
	lines := make([]string, len(v.Reasons))
	for i, reason := range v.Reasons {
		lines[i] = fmt.Sprintf("- %s [%s]", reason.Message, reason.Code)
	}
	p.row(label, lines...)
}

func (p page) signature(heading string, s verdict.Signature, explain bool) {
	if s.StampsOnly {
		heading = strings.Replace(heading, "Signature", "Proof of existence", 1)
	}
	p = p.section(heading + ": " + s.Status.String())
	p.row("Signed by", choose(s.StampsOnly, "", cmp.Or(s.Signer, "unknown")))
	p.row("Certified by", s.Issuer)
	p.row("Certificate", qualification(s.Qualification))
	p.row("Covers", s.Covers...)
	p.namedPolicy(s.Policy)
	if !s.ClaimedTime.IsZero() {
		p.row("Signed on", moment(s.ClaimedTime)+", by the signer's own word")
	}
	p.row("Proven time", cmp.Or(moment(s.ProvenTime), "none: no valid time-stamp shows when it was made"))
	p.row("Level", wording.English.Level(s.Level))
	stamps := make([]string, len(s.Timestamps))
	for i, t := range s.Timestamps {
		stamps[i] = timestamp(t)
	}
	p.row("Time-stamps", stamps...)
	if explain {
		p.deadline(s.ProtectedUntil)
		p.reasons(s.Verdict)
	}
	for i, c := range s.Countersignatures {
		p.signature(numbered("Countersignature", i, len(s.Countersignatures)), c, true)
	}
	p.profiles(s.Profiles)
}

// entries lists the documents of a container, and whatever else says what it holds.
func (p page) entries(entries []verdict.Entry) {
	const most = 100
	entries = slices.DeleteFunc(slices.Clone(entries), func(e verdict.Entry) bool {
		return e.Role != verdict.RoleDocument && e.Role != verdict.RoleOther && len(e.Holds) == 0
	})
	if len(entries) == 0 {
		return
	}
	p = p.section("Contents")
	for _, e := range entries[:min(len(entries), most)] {
		bare := !e.Covered && (e.Role == verdict.RoleDocument || e.Role == verdict.RoleOther)
		p.line(fmt.Sprintf("%s, %d bytes%s", e.Name, e.Size, choose(bare, ": NOT SIGNED", "")))
		for _, held := range e.Holds {
			p.line("  - " + held)
		}
	}
	if len(entries) > most {
		p.line(fmt.Sprintf("and %d more, which --json lists", len(entries)-most))
	}
}

func (p page) profiles(profiles []verdict.Profile) {
	if len(profiles) == 0 {
		return
	}
	p = p.section("Conformance to profiles, which has no bearing on the verdict")
	for _, profile := range profiles {
		p.line(profile.Name + ": " + choose(profile.Conforms, "conforms", "does not conform"))
		for _, f := range profile.Findings {
			p.line(fmt.Sprintf("  - %s (%s)", f.Message, f.Clause))
		}
	}
}

func (p page) card(heading string, c card.Card) {
	p = p.section(heading)
	p.row("Found in", c.Format+", at "+c.Place)
	p.row("Issuer", fmt.Sprintf("number %d", c.Issuer))
	p.row("Chip UID", c.UID.String()+uidOrders[c.UIDOrder])
	if c.InDate != nil {
		p.row("In date", choose(*c.InDate, "yes", "no")+", on the day judged; this has no bearing on the verdict")
	}
	if len(c.Fields) == 0 {
		return
	}
	p = p.section("Fields")
	for name, value := range c.Fields.All() {
		if name == "card_type" {
			value += holders[value]
		}
		p.line(strings.TrimSpace(fmt.Sprintf("%-24s %s", name, value)))
	}
}

var (
	uidOrders = map[string]string{"as-given": ", verified in this byte order", "reversed": ", verified in the reverse byte order"}
	holders   = map[string]string{
		"1": " (full-time student)", "2": " (part-time student)", "3": " (university teacher)",
		"4": " (other university employee)", "5": " (other user)",
	}
)

func title(kind string) string {
	if i := slices.IndexFunc(formats, func(f format) bool { return f.kind == kind }); i >= 0 {
		return formats[i].title
	}
	return kind
}

func intactness(r Report) string {
	return choose(r.Intact, "yes: what is signed has not changed", choose(r.Status == verdict.Invalid, "no", "not confirmed"))
}

func timestamp(t verdict.Timestamp) string {
	text := fmt.Sprintf("%s, %s", cmp.Or(moment(t.Time), "unknown time"), t.Kind)
	if t.Authority != "" {
		text += ", by " + t.Authority
	}
	if t.Qualification != nil {
		text += choose(t.Qualification.Qualified, ", qualified", ", not qualified")
	}
	return text + ": " + t.Status.String() + choose(t.Intact, "", ", not intact")
}

func moment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.DateTime) + " UTC"
}

func numbered(noun string, i, n int) string {
	return choose(n == 1, noun, fmt.Sprintf("%s %d of %d", noun, i+1, n))
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
