package authority

import (
	"time"

	"example.com/archived/internal/pki"
)

// InUse returns the keys for links and for time-stamps that are fit at now. It makes none: where
// there are none, the next signature does.
func (a *Authority) InUse(now time.Time) []*pki.Signer {
	a.mu.Lock()
	defer a.mu.Unlock()
	if g, ok := a.pick(now, time.Time{}); ok {
		return []*pki.Signer{g.signer, g.tsa}
	}
	return nil
}
