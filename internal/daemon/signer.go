package daemon

import (
	"encoding/hex"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/keyfile"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/renew"
	"example.com/archived/internal/store"
)

// officeKey is the office's own key for links.
type officeKey struct {
	*pki.Signer
	// Ends are its deadlines.
	Ends integrity.Deadlines
	// unfit says why it cannot sign now, if it cannot. The built-in authority signs then: a link
	// that lapsed within days would protect nothing.
	unfit string
}

// officeKey returns nil if the settings name no key.
func (s *session) officeKey() (*officeKey, error) {
	if s.settings.Signer.Place() == "" {
		return nil, nil
	}
	signer, err := s.loadSigner(s.settings.Signer)
	if err != nil {
		return nil, usage("signer: %w", err)
	}
	return s.assess(signer)
}

// assess says whether the office's key can sign now, and for how long.
func (s *session) assess(signer *pki.Signer) (_ *officeKey, err error) {
	certificate := signer.Certificate()
	basis := store.Basis{
		Signer:     hex.EncodeToString(pki.SHA256.Sum(certificate.Raw)),
		Ends:       []verdict.Deadline{integrity.PathEnd(signer.Chain, verdict.CauseSigner)},
		Algorithms: append(signer.Scheme.Algorithms(certificate.PublicKey), pki.NewValidator(nil, pki.Data{}).Algorithms(signer.Chain)...),
	}
	key := &officeKey{Signer: signer}
	key.Ends, err = store.Read(s.store, func(tx *store.Tx) integrity.Deadlines {
		return renew.ChainOf(tx, &store.Link{Basis: basis}, s.calendar).Deadlines
	})
	switch now := s.now(); {
	case key.Ends.Plan.Cause == verdict.CauseRevoked:
		key.unfit = "its certificate is revoked"
	case now.Before(certificate.NotBefore):
		key.unfit = "its certificate is not valid before " + certificate.NotBefore.Format(time.DateOnly)
	case integrity.Passed(key.Ends.Proof, now.Add(renew.LastChance(s.settings.Renew.Lead.Std()))):
		key.unfit = "it ends on " + key.Ends.Proof.Describe()
	}
	return key, err
}

func (s *session) loadSigner(c config.Signer) (signer *pki.Signer, err error) {
	lists := s.lists()
	h := lists.StampHash(lists.Hash())
	if c.InToken() {
		signer, err = s.tokenSigner(c, h)
	} else {
		signer, err = fileSigner(c, h)
	}
	if err != nil {
		return nil, err
	}
	// The calendar ends the old RSA padding but not PSS, for keys that are long enough.
	key, pss := signer.Certificate().PublicKey, pki.PSS(h)
	if signer.Scheme.Family == pki.RSAPKCS1 && !c.PKCS11.NoPSS && s.calendar.PlanEnd(pss.Algorithm(key)).IsZero() {
		signer.Scheme = pss
	}
	return signer, nil
}

func fileSigner(c config.Signer, h pki.Hash) (_ *pki.Signer, err error) {
	o := keyfile.Options{Hash: h}
	if o.Key, err = config.Path(c.KeyFile); err != nil {
		return nil, err
	}
	if o.Password, err = config.ReadPassword(c.PasswordFile); err != nil {
		return nil, err
	}
	for _, file := range c.Certificates {
		path, err := config.Path(file)
		if err != nil {
			return nil, err
		}
		o.Certificates = append(o.Certificates, path)
	}
	return keyfile.Load(o)
}

// setSigner gives r what picks the key for each link, and the deadlines that this key imposes.
func (s *session) setSigner(r *renew.Renewer, warn func(verdict.Reason)) error {
	own, err := s.authority()
	if err != nil {
		return err
	}
	r.Signer = func(outlive time.Time) (*pki.Signer, error) { return own.Signer(s.now(), outlive) }
	loaded, err := s.officeKey()
	if err != nil || loaded == nil {
		return err
	}
	if loaded.unfit == "" {
		r.SignerEnds, r.SignerPath = loaded.Ends, loaded.Chain
	}
	r.Signer = func(outlive time.Time) (*pki.Signer, error) {
		office, err := s.assess(loaded.Signer) // this very run may have found it revoked
		switch {
		case err != nil:
			return nil, err
		case office.unfit != "":
			warn(alert("signed-by-built-in-key", "the office's key cannot sign, because %s; the built-in authority, which is self-issued and not qualified, has signed in its place", office.unfit))
			return own.Signer(s.now(), outlive)
		case !office.Certificate().NotAfter.After(outlive):
			warn(alert("signer-not-newer", "links are renewed with a certificate that lasts no longer than the one before, although Annex B asks for a newer one"))
		}
		return office.Signer, nil
	}
	return nil
}

// signerAlerts warns well ahead of the end of the office's key.
func (s *session) signerAlerts() []verdict.Reason {
	lead := s.settings.Renew.Lead.Std()
	switch office, err := s.officeKey(); {
	case err != nil:
		return []verdict.Reason{alert("signer-unusable", "%v", err)}
	case office == nil:
	case office.unfit != "":
		return []verdict.Reason{alert("signer-unusable", "the office's key cannot sign, because %s; the built-in authority signs until [signer] names a newer one", office.unfit)}
	case integrity.Passed(office.Ends.Plan, s.now().Add(lead)):
		return []verdict.Reason{alert("signer-ends-soon", "the office's key should be replaced by %s; without a newer one, the built-in authority signs from %s",
			office.Ends.Plan.Describe(), office.Ends.Proof.Time.Add(-renew.LastChance(lead)).Format(time.DateOnly))}
	}
	return nil
}
