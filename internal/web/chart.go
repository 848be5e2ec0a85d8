package web

import (
	"fmt"
	"time"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/renew"
)

const (
	maxBars  = 6
	maxTicks = 8
)

// chart shows coming deadlines on one axis, from now to a little after the last of them.
// Places are percentages, so that it fits any width.
type chart struct {
	Bars  []bar
	Ticks []tick
	// More says that later deadlines are left out.
	More bool
}

// A bar runs from now to a deadline. From Renewal to End is the time for renewing.
type bar struct {
	renew.Expiry
	Renewal, End string
	Passed       bool
}

type tick struct {
	X    string
	Year int
}

func chartOf(h daemon.Health) (c chart) {
	shown := h.Deadlines[:min(len(h.Deadlines), maxBars)]
	if c.More = len(h.Deadlines) > maxBars; len(shown) == 0 {
		return c
	}
	newYear := func(year int) time.Time { return time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC) }
	end := shown[len(shown)-1].Time
	first, last := h.At.Year()+1, end.Year()+1
	share := func(t time.Time) float64 {
		return 95 * float64(max(t.Unix()-h.At.Unix(), 0)) / float64(max(end.Unix()-h.At.Unix(), 1))
	}
	place := func(t time.Time) string { return fmt.Sprintf("%.2f%%", share(t)) }
	for _, e := range shown {
		c.Bars = append(c.Bars, bar{e, place(e.RenewFrom), place(e.Time), e.Time.Before(h.At)})
	}
	// A year too near either end would run into the word "today", or over the edge.
	for year := first; year < last; year += (last-first)/maxTicks + 1 {
		if x := share(newYear(year)); x > 9 && x < 96 {
			c.Ticks = append(c.Ticks, tick{place(newYear(year)), year})
		}
	}
	return c
}
