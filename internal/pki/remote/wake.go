package remote

import "time"

// Wake ends every pause, so that each authority gets one try now. Budgets still hold.
func (t *TSAs) Wake() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := range t.paces {
		t.paces[i].PausedUntil = time.Time{}
	}
}
