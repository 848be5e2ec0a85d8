package renew

import (
	"cmp"
	"context"
	"encoding/hex"
	"slices"
	"time"

	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

// revocations holds, under the fingerprint of a signer's or TSA's certificate, the revocation of
// that certificate or of one above it.
var revocations = store.NewNotes[verdict.Deadline]("revoked")

// watchRevocations asks for the status of each certificate that a chain rests on, once for all
// the chains that share it. A source that does not answer changes nothing.
func (r *Renewer) watchRevocations(ctx context.Context, chains []Chain) error {
	asked := map[string]bool{}
	found := map[string]verdict.Deadline{}
	for i := 0; i < len(chains); i++ {
		c := chains[i]
		if asked[c.Signer] && asked[c.TSA] {
			continue
		}
		link, err := r.readHead(c)
		if err != nil && c.cohort != nil { // another of the cohort has the same certificates
			members, err := r.singly([]Chain{c}, func(Chain) bool { return true })
			if err != nil {
				return err
			}
			chains = slices.Concat(chains, members)
		}
		if err != nil {
			continue // reported when the chain is renewed or verified
		}
		for fingerprint, path := range map[string][]*pki.Certificate{c.Signer: link.SignerPath, c.TSA: link.TSAPath} {
			if !asked[fingerprint] && len(path) > 0 {
				asked[fingerprint] = true
				if revoked := r.revocation(ctx, path); !revoked.IsZero() {
					found[fingerprint] = revoked
				}
			}
		}
	}
	return cmp.Or(r.noteRevocations(found), r.WatchSigner(ctx))
}

// signerPatience is how long sealing waits for the status of the key that is about to sign.
const signerPatience = 10 * time.Second

// WatchSigner asks for the status of SignerPath, so that a revoked key is known before it signs.
func (r *Renewer) WatchSigner(ctx context.Context) error {
	if len(r.SignerPath) == 0 {
		return ctx.Err()
	}
	brief, cancel := context.WithTimeout(ctx, signerPatience)
	defer cancel()
	revoked := r.revocation(brief, r.SignerPath)
	if revoked.IsZero() {
		return ctx.Err()
	}
	return r.noteRevocations(map[string]verdict.Deadline{hex.EncodeToString(pki.SHA256.Sum(r.SignerPath[0].Raw)): revoked})
}

func (r *Renewer) noteRevocations(found map[string]verdict.Deadline) error {
	if len(found) == 0 {
		return nil
	}
	return r.Archive.Update(func(tx *store.Tx) error {
		for fingerprint, revoked := range found {
			revocations.Put(tx, fingerprint, revoked)
		}
		return nil
	})
}

// statusAge is how old a status may be before a newer one is asked for.
const statusAge = 24 * time.Hour

func (r *Renewer) revocation(ctx context.Context, certificates []*pki.Certificate) verdict.Deadline {
	validator := pki.NewValidator(r.Validation.Trust, pki.Data{Certificates: certificates})
	path, trusted := validator.Path(certificates[0])
	if trusted.Status != verdict.Valid {
		return verdict.Deadline{}
	}
	_ = validator.FetchStatus(ctx, r.Validation.Source, path, r.Now().Add(-statusAge))
	var revoked verdict.Deadline
	for i, c := range path[:len(path)-1] {
		statuses, _ := validator.Statuses(path[i:])
		for _, s := range statuses {
			if s.Revoked && s.Reason != pki.ReasonHold {
				revoked = revoked.Earlier(verdict.Deadline{Time: s.RevokedAt, Cause: verdict.CauseRevoked, Subject: c.Name()})
			}
		}
	}
	return revoked
}
