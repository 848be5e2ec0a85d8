package renew_test

import (
	"fmt"
	"testing"
	"time"

	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

func TestNewPlan(t *testing.T) {
	now, day := pkitest.Date(2030, 1, 1), 24*time.Hour
	ends := func(plan, proof time.Duration) integrity.Deadlines {
		return integrity.Deadlines{Plan: verdict.Deadline{Time: now.Add(plan * day)}, Proof: verdict.Deadline{Time: now.Add(proof * day)}}
	}
	type chain struct {
		objects     int
		plan, proof time.Duration // in days from now
	}
	for _, c := range []struct {
		name   string
		chains []chain
		rules  renew.Rules
		want   string // the groups, and how many are stuck
	}{
		{"due from the lead on", []chain{{1, 181, 181}, {1, 180, 180}}, renew.Rules{}, "[[2]] 0"},
		{"lapsed", []chain{{1, -900, -900}}, renew.Rules{}, "[[1]] 0"},
		{"forced", []chain{{1, 900, 900}}, renew.Rules{Force: true, Ceiling: ends(1, 1)}, "[[1]] 0"},
		{"merged to the limit, urgent first", []chain{{6, 9, 9}, {7, 5, 5}, {4, 9, 9}, {3, 9, 9}}, renew.Rules{}, "[[2 4] [1 3]] 0"},
		{"over the limit stays whole", []chain{{11, 1, 1}, {1, 2, 2}}, renew.Rules{}, "[[1] [2]] 0"},
		{"no gain", []chain{{1, 50, 50}, {1, 49, 49}}, renew.Rules{Ceiling: ends(50, 50)}, "[[2]] 1"},
		{"only the lapse moves", []chain{{1, -5, 50}, {1, -5, 500}}, renew.Rules{Ceiling: ends(-5, 900)}, "[[1]] 1"},
	} {
		var chains []renew.Chain
		for i, ch := range c.chains {
			chains = append(chains, renew.Chain{Link: &store.Link{Number: uint64(i + 1), Objects: ch.objects}, Deadlines: ends(ch.plan, ch.proof)})
		}
		c.rules.Now, c.rules.Lead, c.rules.MaxDocuments = now, 180*day, 10
		plan := renew.NewPlan(chains, c.rules)
		groups := make([][]uint64, len(plan.Groups))
		for i, group := range plan.Groups {
			for _, ch := range group {
				groups[i] = append(groups[i], ch.Number)
			}
		}
		if got := fmt.Sprint(groups, len(plan.Stuck)); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}
