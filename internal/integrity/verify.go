package integrity

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/parallel"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/textfile"
)

// Codes of the reasons that a Verifier adds to those of the signatures.
const (
	CodeLapsed      = "lapsed"
	CodeLinkChanged = "link-changed"
	CodeLinkMissing = "link-missing"
	CodeSelfIssued  = "self-issued"
	CodeRehearsal   = "rehearsal"
)

const (
	// maxDepth is the most renewals behind one link that are followed.
	maxDepth = 10_000
	// clockSkew is how far a time-stamp authority's clock may be ahead of ours.
	clockSkew = 5 * time.Minute
)

// Verifier judges chains.
type Verifier struct {
	Reader
	// Options.At is the time for which the verdict is wanted.
	ltv.Options
	// Follow, if set, picks the previous links to go on to: those in a document's own ancestry.
	Follow func(link string) bool
	// Want, if set, picks the files to make claims about.
	Want func(Entry) bool
}

// Chain is the outcome for a link and those behind it.
type Chain struct {
	verdict.Integrity
	// Links come newest first.
	Links []*LinkReport
	// Claims are about the wanted files of the newest list, links apart, in its order.
	Claims []*Claim
}

// LinkReport is the outcome for one link.
type LinkReport struct {
	Path string `json:"path"`
	verdict.Verdict
	// Time is that of its time-stamp. JudgedAt is the time at which it has to hold: that of the
	// link that renews it, or for the newest the time of the verdict.
	Time     time.Time `json:"time,omitzero"`
	JudgedAt time.Time `json:"judged_at"`
	Hash     pki.Hash  `json:"hash"`
	Entries  int       `json:"entries"`
	// Deadline is when it stops holding unless it is renewed.
	Deadline   verdict.Deadline    `json:"deadline,omitzero"`
	Signatures []verdict.Signature `json:"-"`
	// Fault is set if the file is not the one that its successor sealed.
	Fault Fault `json:"fault,omitempty"`
	// Journal is the head of the archive's journal that it seals.
	Journal store.Head `json:"-"`

	successor *LinkReport
	renews    bool // it has previous links of ours, so every file in it is inherited
}

// Claim is what a chain says about one file.
type Claim struct {
	Entry
	// Digests are all that the links give for it.
	Digests []store.Digest
	// Since is the earliest time from which the links prove those digests without a break; zero if
	// not even the newest link does.
	Since time.Time
	// Fault is set by [Verifier.CheckFiles].
	Fault Fault

	oldest *LinkReport // the oldest link so far that lists it
	cut    bool        // Since can go back no further
	// weak is the hash of its own that ended before the file was hashed afresh.
	weak    pki.Hash
	unknown bool // a list hashes it with an algorithm that is not known
}

// Walk verifies the link at head and, from newest to first, those behind it (clause B.1). It
// reads no other file. An error means that ctx ended or that the storage is unavailable.
func (v *Verifier) Walk(ctx context.Context, head string) (*Chain, error) {
	w := &walk{Verifier: v, chain: &Chain{Integrity: verdict.Sound()}, seen: map[string]bool{head: true}}
	level := []*visit{{LinkReport: &LinkReport{Path: head, JudgedAt: v.At}}}
	for depth := 0; len(level) > 0; depth++ {
		if depth == maxDepth {
			w.chain.Skip(pki.CodeTooComplex, "the chain has more than %d renewals", maxDepth)
			break
		}
		var next []*visit
		// A merged link may renew thousands; a few at a time keep all cores busy in little memory.
		for visits := range slices.Chunk(level, 16) {
			if err := parallel.For(ctx, len(visits), func(ctx context.Context, i int) error { return w.judge(ctx, visits[i]) }); err != nil {
				return nil, err
			}
			for _, visit := range visits {
				next = append(next, w.absorb(visit)...)
			}
		}
		level = next
	}
	return w.chain, nil
}

type walk struct {
	*Verifier
	chain  *Chain
	claims map[string]*Claim
	seen   map[string]bool
}

type visit struct {
	*LinkReport
	// sealed is what the newer links say about this one's file; nil for the head.
	sealed *Claim
	// guessed means that only its place in another program's list suggests that it is a link.
	guessed bool

	link   *Link
	result verdict.Integrity
}

// judge reads and verifies one link. It changes nothing but the visit.
func (w *walk) judge(ctx context.Context, v *visit) error {
	v.result = verdict.Sound()
	der, err := ReadLink(w.Open, v.Path)
	if errors.Is(err, store.ErrUnavailable) {
		return err
	}
	if err != nil {
		v.Fault = FaultOf(err)
		v.result.Break(CodeLinkMissing, "the link is %s", v.Fault)
		return nil
	}
	if v.sealed != nil && slices.ContainsFunc(v.sealed.Digests, func(d store.Digest) bool { return !d.Matches(der) }) {
		v.Fault = Changed
		v.result.Break(CodeLinkChanged, "the link is not the one that %s sealed", textfile.Printable(v.successor.Path))
		return nil
	}
	if v.link, err = ParseLink(der, w.Options); err != nil {
		v.result.Skip("malformed", "the link cannot be read: %v", err)
		return nil
	}
	if v.successor == nil && v.link.Time.After(v.JudgedAt) && v.link.Time.Sub(v.JudgedAt) <= clockSkew {
		v.JudgedAt = v.link.Time
	}
	opts := w.Options
	opts.At, opts.WaiveCaution = v.JudgedAt, v.link.own()
	report, err := cades.Verify(ctx, bytes.NewReader(der), int64(len(der)), opts)
	if err != nil {
		return err
	}
	v.Signatures, v.Entries = report.Signatures, len(v.link.Entries)
	if report.Intact {
		v.Journal = v.link.Journal()
	}
	v.judgeTimes(report, w.Calendar)
	v.result.Join(verdict.Integrity{Verdict: report.Verdict, Intact: report.Intact})
	v.judgeOlder()
	return nil
}

// judgeTimes finds the link's proven time and whether it was renewed before its deadline.
func (v *visit) judgeTimes(report verdict.Report, calendar *pki.Calendar) {
	basis := v.link.Basis()
	v.Hash = basis.Hash
	// An archive time-stamp, which a link gets when an exported copy is upgraded, carries it further.
	if v.link.own() && (len(report.Signatures) == 0 || report.Signatures[0].Level != "A") {
		v.Deadline = DeadlinesOf(basis, calendar).Proof
	} else {
		// Others may renew by the TSA's certificate alone, which clause B.1 can be read to allow.
		v.Deadline = report.ProtectedUntil.Earlier(DeadlinesOf(store.Basis{Hash: basis.Hash}, calendar).Proof)
	}
	if Passed(v.Deadline, v.JudgedAt) {
		if v.successor == nil {
			v.result.Doubt(CodeLapsed, "lapsed: it was not renewed before %s", v.Deadline.Describe())
		} else {
			v.result.Doubt(CodeLapsed, "lapsed: it was due before %s but renewed on %s, so its files are proven only from then on",
				v.Deadline.Describe(), v.JudgedAt.Format(time.DateOnly))
		}
	}
	if len(report.Signatures) > 0 {
		v.Time = report.Signatures[0].ProvenTime
	}
	switch {
	case !v.Time.IsZero():
	case v.link.Time.IsZero() && !v.link.own():
		v.Time = v.JudgedAt // without a time-stamp of its own it has that of the next link
	default:
		if v.Time = v.link.Time; report.Status == verdict.Valid {
			v.result.Doubt("time-unproven", "the link has no time-stamp that can be relied on")
		}
	}
}

// judgeOlder holds a renewed link to more than the newest: its successor was to record the status
// of its time-stamp authority, and to seal it under a hash that lasted.
func (v *visit) judgeOlder() {
	if v.successor == nil {
		return
	}
	if v.result.Has("tsa-status-unknown") && NamesStatus(v.link.TSAPath) {
		v.result.Doubt(pki.CodeNoStatus, "it was renewed without the revocation status of its time-stamp authority")
	}
	v.result.Reasons = slices.DeleteFunc(slices.Clone(v.result.Reasons), func(r verdict.Reason) bool { return r.Code == "tsa-status-as-of" })
	v.result.Merge(v.sealed.own())
}

// NamesStatus reports whether any of the certificates says where its revocation status is published.
func NamesStatus(path []*pki.Certificate) bool {
	return slices.ContainsFunc(path, func(c *pki.Certificate) bool { return len(c.CRLURLs)+len(c.OCSPURLs) > 0 })
}

// absorb adds a judged link to the chain, and returns the links to visit next.
func (w *walk) absorb(v *visit) (next []*visit) {
	if v.guessed && v.link == nil && v.Fault != Changed {
		return nil // an ordinary signature, or one that is not at hand
	}
	v.Verdict = v.result.Verdict
	w.chain.Links = append(w.chain.Links, v.LinkReport)
	w.chain.Intact = w.chain.Intact && v.result.Intact
	w.chain.MergeBriefly(v.labelled())
	if v.link == nil {
		return nil
	}
	w.chain.Merge(Provenance(v.link))
	if w.claims == nil {
		w.claims = make(map[string]*Claim, len(v.link.Entries))
	}
	for i, e := range v.link.Entries {
		role := e.Role()
		guessed := !v.link.own() && i == len(v.link.Entries)-1 && strings.HasSuffix(strings.ToLower(e.File), ".p7m")
		previous := role == RolePrevious || guessed
		v.renews = v.renews || role == RolePrevious
		claim := w.claims[e.File]
		if claim == nil {
			isLink := role == RolePrevious || role == RoleEarlier
			wanted := v.successor == nil && !isLink && (w.Want == nil || w.Want(e))
			if !wanted && !isLink && !guessed {
				continue
			}
			claim = &Claim{Entry: e, oldest: v.successor}
			w.claims[e.File] = claim
			if wanted {
				w.chain.Claims = append(w.chain.Claims, claim)
			}
		}
		claim.extend(e, v.LinkReport, w.Calendar)
		if previous && !w.seen[e.File] && (w.Follow == nil || w.Follow(e.File)) {
			w.seen[e.File] = true
			next = append(next, &visit{LinkReport: &LinkReport{Path: e.File, JudgedAt: v.Time, successor: v.LinkReport}, sealed: claim, guessed: guessed})
		}
	}
	v.link = nil
	return next
}

// labelled returns the link's verdict with its path in front of each reason.
func (l *LinkReport) labelled() verdict.Verdict {
	v := verdict.Verdict{Status: l.Status, Reasons: slices.Clone(l.Reasons)}
	for i, r := range v.Reasons {
		if r.Code != "tsa-status-as-of" { // the same for many links, and no fault of any
			v.Reasons[i].Message = textfile.Printable(l.Path) + ": " + r.Message
		}
	}
	return v
}

// CheckFiles reads the file of every claim and sets its Fault.
func (v *Verifier) CheckFiles(ctx context.Context, claims []*Claim) error {
	claims = slices.DeleteFunc(slices.Clone(claims), func(c *Claim) bool { return len(c.Digests) == 0 })
	return v.CheckAll(ctx, len(claims), func(i int) Read { return Read{Entry: claims[i].Entry, Want: claims[i].Digests} },
		func(i int, _ store.Digest, fault Fault) { claims[i].Fault = fault })
}
