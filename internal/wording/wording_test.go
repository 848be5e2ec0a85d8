package wording

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/pki/verdict"
)

func year(y int) time.Time { return time.Date(y, 3, 1, 0, 0, 0, 0, time.UTC) }

func TestWords(t *testing.T) {
	rare := verdict.Reason{Code: "rare", Message: "as it was"}
	for _, c := range [][2]string{
		{Slovak.Count(1, Documents), "1 dokument"},
		{Slovak.Count(4, Documents), "4 dokumenty"},
		{Slovak.Count(0, Documents), "0 dokumentov"},
		{Slovak.Count(22, Documents), "22 dokumentov"},
		{Lang("").Count(2, Documents), "2 documents"},
		{Slovak.Date(year(2030)), "1.\u00a03.\u00a02030"},
		{English.Moment(time.Time{}), ""},
		{Slovak.StampStatus(verdict.Invalid), "neplatná"},
		{Slovak.Reason(rare), rare.Message},
		{Slovak.Reason(verdict.Reason{Code: "link-missing"}), "článok reťaze chýba"},
		{Slovak.Covers("the attached content (7 bytes)"), "obsah vložený v podpise (7 B)"},
	} {
		if c[0] != c[1] {
			t.Errorf("%q, want %q", c[0], c[1])
		}
	}
}

func TestTimelineCountsOnlyWhatFollowsTheLastBreak(t *testing.T) {
	first := Link{Time: year(2030), Until: year(2035)}
	for name, c := range map[string]struct {
		links []Link
		now   int
		want  []state
	}{
		"renewed in time":  {[]Link{first, {Time: year(2034), Until: year(2039)}}, 2036, []state{proven, proven, protected}},
		"renewed late":     {[]Link{first, {Time: year(2036), Until: year(2041)}}, 2037, []state{uncounted, lapsed, proven, protected}},
		"never renewed":    {[]Link{first}, 2040, []state{uncounted, lapsed}},
		"a broken link":    {[]Link{{Time: year(2030), Broken: true}, {Time: year(2031)}}, 2032, []state{uncounted, proven}},
		"nothing is sound": {[]Link{{Time: year(2030), Until: year(2035), Broken: true}}, 2032, []state{uncounted}},
	} {
		timeline := Timeline{Links: c.links, Now: year(c.now)}
		events, _ := timeline.events()
		var got []state
		for _, e := range events[:len(events)-1] {
			got = append(got, e.after)
		}
		svg := timeline.SVG(Slovak)
		if !slices.Equal(got, c.want) || strings.Contains(svg, "chránené do") != slices.Contains(c.want, protected) {
			t.Errorf("%s: %v, want %v\n%s", name, got, c.want, svg)
		}
		if err := xml.Unmarshal([]byte(svg), new(struct{})); err != nil || strings.Contains(svg, "style") {
			t.Errorf("%s: %v\n%s", name, err, svg)
		}
	}
}

func TestEventsKeepTheirOrderAndStayInThePicture(t *testing.T) {
	for _, n := range []int{2, 3, 500} {
		events := make([]event, n) // all at one moment
		place(events)
		for i, e := range events[1:] {
			if !(e.x > events[i].x && e.x < right+0.01) {
				t.Fatalf("%d events: number %d is at %v", n, i+1, e.x)
			}
		}
	}
}
