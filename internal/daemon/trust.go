package daemon

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"example.com/archived/config"
	"example.com/archived/internal/cms"
	"example.com/archived/internal/ingest"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/ltv"
	"example.com/archived/internal/pki/sigpolicy"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
	"example.com/archived/internal/trust"
)

// shelved keeps what was last loaded from the shelf, because reading the EU's lists takes a while.
type shelved struct {
	// changing is held while the shelf is written.
	changing sync.Mutex

	mu       sync.Mutex
	key      string
	holdings *trust.Holdings
	listed   *pki.Trust
}

func (s *session) shelf() trust.Shelf { return trust.Shelf{Dir: s.path(store.TrustDir)} }

// listSources returns the lists that the settings name, without their signers.
func (s *session) listSources() (sources []trust.Source) {
	for _, l := range s.settings.TrustedLists {
		sources = append(sources, trust.Source{Location: cmp.Or(l.URL, l.File), Only: l.Territories, Exclude: l.Exclude})
	}
	for _, l := range s.settings.PolicyLists {
		sources = append(sources, trust.Source{Location: cmp.Or(l.URL, l.File), Policies: true})
	}
	return sources
}

func (s *session) signedSources() ([]trust.Source, error) {
	sources := s.listSources()
	for i, l := range s.settings.Lists() {
		var err error
		if sources[i].Signers, err = readCertificates("the signers of "+sources[i].Location, l.Signers); err != nil {
			return nil, err
		}
	}
	return sources, nil
}

// holdings returns what is on the shelf, and the trust that comes of it. Damage there leaves things
// untrusted and raises an alert, but does not stop sealing.
func (s *session) holdings() (*trust.Holdings, *pki.Trust) {
	register, err := s.shelf().Register()
	if err != nil {
		return &trust.Holdings{}, nil
	}
	sources, c := s.listSources(), &s.shelved
	c.mu.Lock()
	defer c.mu.Unlock()
	if key := fingerprint(register, sources); key != c.key || len(c.holdings.Damaged) > 0 {
		c.key, c.holdings = key, s.shelf().Load(register, sources)
		c.listed = c.holdings.Trust(nil)
	}
	return c.holdings, c.listed
}

// withHoldings adds the archive's lists and policies to o.
func (s *session) withHoldings(o ltv.Options) (ltv.Options, error) {
	held, listed := s.holdings()
	o.Trust, o.Policies = listed.With(o.Trust.Anchors()...), slices.Clip(held.Policies)
	for _, file := range s.settings.Trust.Policies {
		data, err := config.ReadFile(file)
		if err != nil {
			return o, usage("trust.policies: %w", err)
		}
		p, err := sigpolicy.Parse(data)
		if err != nil {
			return o, usage("trust.policies: %s: %w", file, err)
		}
		o.Policies = append(o.Policies, p)
	}
	return o, nil
}

// ListState is one list that the settings call for.
type ListState struct {
	Title      string    `json:"title"`
	Kind       string    `json:"kind,omitempty"`
	Loaded     bool      `json:"loaded"`
	Territory  string    `json:"territory,omitempty"`
	Sequence   int       `json:"sequence,omitempty"`
	Issued     time.Time `json:"issued,omitzero"`
	NextUpdate time.Time `json:"next_update,omitzero"`
	// Checked is when it was last found to be the current one, and AgeSeconds how long ago that is.
	Checked    time.Time `json:"checked,omitzero"`
	AgeSeconds int64     `json:"age_seconds"`
	Failure    string    `json:"failure,omitempty"`
}

// TrustState is the state of the archive's lists.
type TrustState struct {
	Lists  List[ListState]      `json:"lists"`
	Alerts List[verdict.Reason] `json:"alerts"`
	// Offline is set if a refresh left lists at an address alone. Stored counts the files that it added.
	Offline bool `json:"offline,omitempty"`
	Stored  int  `json:"stored,omitempty"`
}

// Lists returns the state of the archive's lists.
var Lists = define("lists", func(s *session, _ context.Context, _ None) (TrustState, error) { return s.trustState() })

func (s *session) trustState() (state TrustState, _ error) {
	register, err := s.shelf().Register()
	if err != nil {
		return state, err
	}
	sources, now := s.listSources(), s.now()
	for _, r := range register.Lists(sources) {
		l := ListState{r.Title(), r.Kind, r.SHA256 != "", r.Territory, r.Sequence, r.Issued, r.NextUpdate, r.Checked.Truncate(time.Second), 0, r.Failure}
		if l.Loaded {
			l.AgeSeconds = int64(now.Sub(r.Checked).Seconds())
		}
		state.Lists = append(state.Lists, l)
	}
	state.Alerts = register.Alerts(sources, now, s.settings.Trust.MaxAge.Std())
	held, _ := s.holdings()
	for _, damaged := range held.Damaged {
		state.Alerts = append(state.Alerts, alert("trust-file-damaged", "%s; refresh the lists, or import the policy again", damaged))
	}
	return state, nil
}

// addTrust puts the lists, and whatever is wrong with them or with the policy for links, into h.
func (s *session) addTrust(h *Health) {
	state, err := s.trustState()
	if h.TrustedLists, h.Alerts = state.Lists, append(h.Alerts, state.Alerts...); err != nil {
		h.raise("trust-file-damaged", "%v", err)
	} else if o, err := s.withHoldings(ltv.Options{}); err != nil {
		h.raise("policy-unusable", "%v", err)
	} else if _, fault := s.linkPolicy(o.Policies); fault != nil {
		h.Alerts = append(h.Alerts, *fault)
	}
}

// RefreshLists fetches the lists that the settings name, and stores the new ones as documents. Follow
// it with [Seal].
var RefreshLists = define("refresh", func(s *session, ctx context.Context, _ None) (TrustState, error) { return s.refreshLists(ctx) })

func (s *session) refreshLists(ctx context.Context) (TrustState, error) {
	if err := s.soundClock(); err != nil {
		return TrustState{}, err
	}
	sources, err := s.signedSources()
	if err != nil {
		return TrustState{}, err
	}
	with := trust.Refresher{}
	if with.Options, err = s.validation(); err != nil {
		return TrustState{}, err
	}
	if !s.offline {
		fetcher, err := s.fetcher()
		if err != nil {
			return TrustState{}, err
		}
		with.Download = fetcher.Download
	}
	s.shelved.changing.Lock()
	defer s.shelved.changing.Unlock()
	register, err := s.shelf().Refresh(ctx, sources, with)
	if err != nil {
		return TrustState{}, err
	}
	stored, err := s.preserve(ctx, register...)
	if err != nil {
		return TrustState{}, err
	}
	state, err := s.trustState()
	state.Stored, state.Offline = stored, s.offline && slices.ContainsFunc(sources, trust.Source.Remote)
	return state, err
}

// preserve stores each file of the shelf that is not yet a document, so that it gets sealed. Trust
// never comes from those documents: anyone who can write to the inbox can choose a name.
func (s *session) preserve(ctx context.Context, records ...trust.Record) (stored int, _ error) {
	var arrivals []ingest.Arrival
	for _, r := range records {
		if s.shelf().Has(r) {
			arrivals = append(arrivals, ingest.Arrival{Path: s.shelf().Path(r), Name: store.Name(store.TrustDir + "/" + r.Name)})
		}
	}
	if len(arrivals) == 0 {
		return 0, nil
	}
	// Only the seal on a policy list is worth upgrading. A trusted list's signer is known by its
	// certificate alone, and leads to no anchor.
	sealed := func(head []byte, _ int64) bool { return cms.Sniff(head) }
	intake := &ingest.Intake{Archive: s.store, Hash: s.lists().Hash(), Now: s.now, Interesting: sealed, Progress: s.progress}
	outcomes, err := intake.Store(ctx, osfile.Open, arrivals)
	for i, outcome := range outcomes {
		if outcome.Err != nil {
			err = fmt.Errorf("storing %s: %w", arrivals[i].Name, outcome.Err)
		} else if !outcome.Known {
			stored++
		}
	}
	if service := s.service.Load(); service != nil && stored > 0 {
		wake(service.toSeal)
		wake(service.toKeep)
	}
	return stored, err
}

func (v *service) refreshLists(ctx context.Context, settings *config.Config) {
	s, err := v.job(settings)
	if err != nil || len(s.listSources()) == 0 {
		return // the other jobs report settings that cannot be used
	}
	state, err := s.refreshLists(ctx)
	switch {
	case ctx.Err() != nil:
	case err != nil:
		v.Log.Error("the lists cannot be refreshed", "error", err)
	default:
		v.Log.Info("refreshed the lists", "lists", len(state.Lists), "new_files", state.Stored, "alerts", len(state.Alerts))
	}
	for _, a := range state.Alerts {
		v.Log.Error("alert", "code", a.Code, "message", a.Message)
	}
}
