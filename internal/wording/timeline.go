package wording

import (
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// Timeline is the history of one proof.
type Timeline struct {
	// Links go from the first seal to the newest.
	Links []Link
	Now   time.Time
	// Unjudged says that the links are as on record, and were not verified at Now.
	Unjudged bool
}

// Link is one seal or renewal.
type Link struct {
	Time time.Time
	// Until is its deadline, or zero if none is known. If the next link is later, the proof lapsed.
	Until time.Time
	// Broken says that it proves nothing for another reason than a lapse.
	Broken bool
}

// The picture's geometry, in the units of its viewBox.
const (
	width, height = 720, 124
	left, right   = 10.0, 710.0
	barY, barSize = 42.0, 14.0
	letterWidth   = 7.2
	// leastGap keeps apart events that are close in time, so that even a short lapse shows.
	leastGap = 16.0
)

// A stretch is the time from one event to the next, and its state is what the proof is worth then.
type state int

const (
	proven state = iota
	protected
	uncounted
	lapsed
)

var looks = [...]struct {
	attributes string
	legend     phrase
}{
	proven:    {`fill="#1b7a4a"`, phrase{"unbroken proof", "neprerušený dôkaz"}},
	protected: {`fill="#bfe3cf" stroke="#1b7a4a"`, phrase{"protected without renewal", "chránené bez obnovenia"}},
	uncounted: {`fill="#b4bac2"`, phrase{"does not count", "nezapočítava sa"}},
	lapsed:    {`fill="#fbe3e0" stroke="#b3261e" stroke-dasharray="3 2"`, phrase{"lapse", "prerušenie"}},
}

type event struct {
	time  time.Time
	after state
	seal  bool
	x     float64
}

// events returns the events in order, and the place among them of the seal since which the proof
// is unbroken; -1 if there is none.
func (t Timeline) events() (events []event, since int) {
	since = -1
	for i, link := range t.Links {
		if since < 0 {
			since = len(events)
		}
		events = append(events, event{time: link.Time, after: proven, seal: true})
		next := t.Now
		if i+1 < len(t.Links) {
			next = t.Links[i+1].Time
		}
		if !link.Until.IsZero() && next.After(link.Until) {
			events, since = append(events, event{time: link.Until, after: lapsed}), -1
		} else if link.Broken {
			since = -1
		}
	}
	for i := range events {
		if events[i].seal && (since < 0 || i < since) {
			events[i].after = uncounted
		}
	}
	events = append(events, event{time: t.Now, after: protected})
	if until := t.Links[len(t.Links)-1].Until; since >= 0 && !until.IsZero() {
		events = append(events, event{time: until})
	}
	return events, since
}

// place spreads the events over the width, in proportion to time but for the least gap.
func place(events []event) {
	gaps := float64(len(events) - 1)
	gap := min(leastGap, (right-left)/2/gaps)
	seconds := func(i int) float64 { return float64(max(events[i].time.Unix()-events[i-1].time.Unix(), 1)) }
	total := 0.0
	for i := 1; i < len(events); i++ {
		total += seconds(i)
	}
	events[0].x = left
	for i := 1; i < len(events); i++ {
		events[i].x = events[i-1].x + gap + (right-left-gap*gaps)*seconds(i)/total
	}
}

// SVG draws the timeline as an inline picture, or returns nothing if there is no link. It holds only
// dates and fixed words, has no style attribute, and its text takes the colour of the page's.
func (t Timeline) SVG(l Lang) string {
	if len(t.Links) == 0 {
		return ""
	}
	events, since := t.events()
	place(events)
	var p picture
	fmt.Fprintf(&p, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" role="img" font-size="12"><title>%s</title>`,
		width, height, l.Pick("Timeline of the proof", "Časová os dôkazu"))
	var shown [len(looks)]bool
	for i, e := range events[:len(events)-1] {
		shown[e.after] = true
		p.box(e.x, barY, events[i+1].x-e.x, barSize, e.after)
	}

	// Labels come in the order of their importance, since one that finds no room is left out.
	above, below := row{y: 14}, row{y: 76}
	now := events[len(events)-1]
	if last := now; since >= 0 && !t.Links[len(t.Links)-1].Until.IsZero() {
		now = events[len(events)-2]
		p.label(&above, last.x, l.Pick("protected until", "chránené do"), l.Date(last.time))
	}
	if since >= 0 {
		p.label(&above, events[since].x, l.Pick("proven since", "preukázané od"), l.Date(events[since].time))
	}
	nowWord := l.Pick("judged on", "overené dňa")
	if t.Unjudged {
		nowWord = l.Pick("today", "dnes")
	}
	p.label(&below, now.x, nowWord, l.Date(now.time))
	fmt.Fprintf(&p, `<path d="M%.1f %.0fv%.0f" stroke="currentColor" stroke-width="2"/>`, now.x, barY-4, barSize+10)
	for _, e := range events {
		if e.after == lapsed {
			p.labelAnywhere(&above, &below, e.x, l.Pick("lapsed", "prerušené"), l.Date(e.time))
		}
	}
	for i, e := range events {
		if !e.seal {
			continue
		}
		fmt.Fprintf(&p, `<circle cx="%.1f" cy="%.0f" r="5.5" fill="#fff" stroke="#1f2933" stroke-width="2"><title>%s</title></circle>`, e.x, barY+barSize/2, l.Moment(e.time))
		if word := l.Pick("renewed", "obnovené"); i != since {
			if i == 0 {
				word = l.Pick("first sealed", "zapečatené")
			}
			p.labelAnywhere(&below, &above, e.x, word, l.Date(e.time))
		}
	}
	p.legend(l, shown[:])
	return p.String() + "</svg>"
}

type picture struct{ strings.Builder }

// row is a line of labels, with the spans that are taken.
type row struct {
	y     float64
	taken [][2]float64
}

func textWidth(text string) float64 { return letterWidth * float64(utf8.RuneCountInString(text)) }

func (p *picture) box(x, y, w, h float64, s state) {
	fmt.Fprintf(p, `<rect x="%.1f" y="%.0f" width="%.1f" height="%.0f" %s/>`, x, y, w, h, looks[s].attributes)
}

func (p *picture) text(x, y float64, attributes, text string) {
	fmt.Fprintf(p, `<text x="%.1f" y="%.0f" fill="currentColor"%s>%s</text>`, x, y, attributes, text)
}

// label writes a word and a date at x, centred or else to one side, if the row has room for them.
func (p *picture) label(r *row, x float64, word, date string) bool {
	w := max(textWidth(word), textWidth(date))
places:
	for _, from := range []float64{x - w/2, x - w + 6, x - 6} {
		from = min(max(from, 2), width-2-w)
		for _, span := range r.taken {
			if from < span[1]+4 && span[0] < from+w+4 {
				continue places
			}
		}
		r.taken = append(r.taken, [2]float64{from, from + w})
		p.text(from+w/2, r.y, ` text-anchor="middle" opacity=".75"`, word)
		p.text(from+w/2, r.y+15, ` text-anchor="middle" font-weight="600"`, date)
		tick := barY - 8
		if r.y > barY {
			tick = barY + barSize
		}
		fmt.Fprintf(p, `<path d="M%.1f %.0fv8" stroke="currentColor"/>`, x, tick)
		return true
	}
	return false
}

func (p *picture) labelAnywhere(first, second *row, x float64, word, date string) {
	if !p.label(first, x, word, date) {
		p.label(second, x, word, date)
	}
}

func (p *picture) legend(l Lang, shown []bool) {
	x := left
	for s, look := range looks {
		if text := l.Pick(look.legend[0], look.legend[1]); shown[s] {
			p.box(x, height-14, 14, 9, state(s))
			p.text(x+19, height-5, ` opacity=".75"`, text)
			x += 34 + textWidth(text)
		}
	}
}
