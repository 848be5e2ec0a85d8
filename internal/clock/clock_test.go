package clock

import (
	"testing"
	"time"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

var start = time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)

// machine has a true time, and a clock that is off from it.
type machine struct {
	State
	now    time.Time
	up     time.Duration
	off    time.Duration
	last   Reading
	newest Stamp
}

func (m *machine) read() Reading { return Reading{m.now.Add(m.off), m.up} }

type step func(*machine)

func pass(d time.Duration) step { return func(m *machine) { m.now, m.up = m.now.Add(d), m.up+d } }
func off(d time.Duration) step  { return func(m *machine) { m.off = d } }

// restart ends the process, and reboot also the machine. Meanwhile the clock comes to be off by d.
func restart(d time.Duration) step { return func(m *machine) { m.last, m.off = Reading{}, d } }

func reboot(down, d time.Duration) step {
	return func(m *machine) { m.now, m.up, m.last, m.off = m.now.Add(down), time.Minute, Reading{}, d }
}

func seal(m *machine)    { m.newest = Stamp{m.newest.Link + 1, m.read().Now} }
func confirm(m *machine) { m.State = m.Confirm(m.read(), m.newest) }

func tsa(skew time.Duration) step {
	return func(m *machine) {
		if m.State = m.Compare(m.read(), m.read(), m.now.Add(skew)); m.Jump == nil {
			m.newest = Stamp{m.newest.Link + 1, m.now.Add(skew)}
		}
	}
}

func TestStates(t *testing.T) {
	for name, c := range map[string]struct {
		steps []step
		want  string
	}{
		"suspend":                     {[]step{seal, pass(year)}, ""},
		"downtime":                    {[]step{seal, reboot(10*year, 0)}, ""},
		"small steps":                 {[]step{seal, off(-30 * time.Second), tsa(0), off(4 * time.Minute), tsa(0)}, ""},
		"ahead":                       {[]step{off(6 * time.Minute)}, AgainstUptime},
		"behind":                      {[]step{seal, off(-year)}, AgainstUptime},
		"centuries":                   {[]step{off(290 * year)}, AgainstUptime},
		"outlives a reboot":           {[]step{off(10 * year), reboot(time.Hour, 10*year)}, AgainstUptime},
		"put right":                   {[]step{seal, off(10 * year), pass(day), off(0)}, ""},
		"put right while stopped":     {[]step{seal, off(-year), pass(day), restart(0)}, ""},
		"put half right":              {[]step{off(10 * year), off(day)}, AgainstUptime},
		"one wrong after another":     {[]step{seal, off(-year), off(10 * year)}, AgainstUptime},
		"confirmed":                   {[]step{off(year), confirm, pass(day), seal}, ""},
		"confirmed, then a new jump":  {[]step{off(year), confirm, off(2 * year)}, AgainstUptime},
		"dead battery":                {[]step{seal, reboot(day, -50*year)}, AgainstStamp},
		"dead battery, then set":      {[]step{seal, reboot(day, -50*year), off(0)}, ""},
		"dead battery, then set ill":  {[]step{seal, reboot(day, -50*year), off(10 * year)}, AgainstStamp},
		"stamp from the future":       {[]step{reboot(day, year), seal, reboot(day, 0), tsa(0)}, AgainstStamp},
		"future stamp accepted":       {[]step{reboot(day, year), seal, reboot(day, 0), confirm, seal}, ""},
		"only that stamp is accepted": {[]step{reboot(day, year), seal, reboot(day, 0), confirm, seal, reboot(0, -day)}, AgainstStamp},
		"behind the authority":        {[]step{restart(-year), tsa(0)}, AgainstTSA},
		"ahead of the authority":      {[]step{restart(10 * year), tsa(0)}, AgainstTSA},
		"set to the authority":        {[]step{restart(10 * year), tsa(0), pass(day), off(0)}, ""},
		"the authority is put right":  {[]step{tsa(year), tsa(0)}, ""},
		"the authority vouches":       {[]step{restart(-day), off(0), tsa(0)}, ""},
		"its skew is accepted":        {[]step{tsa(day), confirm, pass(time.Hour), tsa(day), tsa(0)}, ""},
		"but no other skew":           {[]step{tsa(day), confirm, tsa(2 * day)}, AgainstTSA},
	} {
		m := &machine{now: start, up: time.Hour}
		for _, do := range append([]step{pass(0)}, c.steps...) {
			do(m)
			m.State, m.last = m.Observe(m.last, m.read(), m.newest), m.read()
		}
		if m.Jump == nil && c.want != "" || m.Jump != nil && m.Jump.Against != c.want {
			t.Errorf("%s: %v, want a jump against %q", name, m.Jump, c.want)
		}
	}
}

func TestASlowAnswerIsNoJump(t *testing.T) {
	asked, answered := Reading{start, time.Hour}, Reading{start.Add(time.Hour), 2 * time.Hour}
	if s := (State{}).Compare(asked, answered, start.Add(time.Second)); s.Jump != nil {
		t.Error(s.Jump)
	}
}
