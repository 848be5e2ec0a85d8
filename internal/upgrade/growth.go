package upgrade

import (
	"context"
	"fmt"
	"sync"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
)

// largeCRL is the size from which a CRL is announced before it goes into signatures.
const largeCRL = 1 << 20

// growthWatch is a source that says how much the archive may grow as soon as it meets a large CRL.
type growthWatch struct {
	pki.Source
	documents int
	warn      func(verdict.Reason)
	announced sync.Map
}

func (g *growthWatch) Status(ctx context.Context, cert, issuer *pki.Certificate, after time.Time) (pki.Data, error) {
	data, err := g.Source.Status(ctx, cert, issuer, after)
	for _, crl := range data.CRLs {
		if len(crl.Raw) < largeCRL {
			continue
		}
		if _, again := g.announced.LoadOrStore(string(crl.Issuer.Raw), true); !again {
			mib := float64(len(crl.Raw)) / (1 << 20)
			g.warn(verdict.Reason{Code: "large-crl", Message: fmt.Sprintf(
				"the CRL of %s has %.1f MiB and goes into each signature that needs it: up to %.0f MiB for the %d documents that are due",
				crl.Issuer.Short(), mib, mib*float64(g.documents), g.documents)})
		}
	}
	return data, err
}
