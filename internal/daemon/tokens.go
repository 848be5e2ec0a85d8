package daemon

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"sync"
	"time"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// Role says what the holder of a token may do.
type Role string

// An auditor reads, exports and checks files. An admin also starts renewals and audits.
const (
	Auditor Role = "auditor"
	Admin   Role = "admin"
)

// Token is a right to use the console and the API. The archive keeps only the hash of its secret.
type Token struct {
	Name    string    `json:"name"`
	Role    Role      `json:"role"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"`
	Revoked time.Time `json:"revoked,omitzero"`
}

// State says whether the token is active, revoked or expired.
func (t Token) State(now time.Time) string {
	switch {
	case !t.Revoked.IsZero():
		return "revoked"
	case !t.Expires.IsZero() && !now.Before(t.Expires):
		return "expired"
	}
	return tokenActive
}

const (
	tokenActive = "active"
	// tokenPrefix lets a scanner for leaked secrets tell a token.
	tokenPrefix = "archived_"
	actToken    = "token"
)

type storedToken struct {
	Token
	SHA256 string `json:"sha256"`
}

// TokenHash returns what stands for a secret. A secret has 130 random bits, so a fast hash will do.
func TokenHash(secret string) string { return hex.EncodeToString(pki.SHA256.Sum([]byte(secret))) }

// tokens reads the file every time, so that a revocation holds from the next request on.
func (a *archive) tokens() (tokens []storedToken, _ error) {
	data, err := os.ReadFile(a.path(store.TokensFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err == nil && json.Unmarshal(data, &tokens) != nil {
		err = fmt.Errorf("%s is damaged; remove it, and create the tokens again", a.path(store.TokensFile))
	}
	return tokens, err
}

// changeTokens gives change the tokens, and the place of the active one with this name, or -1.
func (s *session) changeTokens(name string, change func(tokens []storedToken, active int) ([]storedToken, error)) error {
	s.tokensMu.Lock()
	defer s.tokensMu.Unlock()
	tokens, err := s.tokens()
	if err != nil {
		return err
	}
	active := slices.IndexFunc(tokens, func(t storedToken) bool { return t.Name == name && t.State(s.Clock()) == tokenActive })
	if tokens, err = change(tokens, active); err != nil {
		return err
	}
	data, err := json.MarshalIndent(tokens, "", "  ")
	if err != nil {
		return err
	}
	return osfile.WriteDurably(s.path(store.TokensFile), append(data, '\n'), 0o600)
}

// Authenticate returns the active token with this [TokenHash], or nil.
func (a *Served) Authenticate(hash string) (*Token, error) {
	tokens, err := a.archive.tokens()
	for _, t := range tokens {
		if subtle.ConstantTimeCompare([]byte(t.SHA256), []byte(hash)) == 1 && t.State(a.archive.Clock()) == tokenActive {
			return &t.Token, nil
		}
	}
	return nil, err
}

// TokenRequest describes a new token. With no Lifetime it holds until it is revoked.
type TokenRequest struct {
	Name     string
	Role     Role
	Lifetime time.Duration
}

// NewToken is a token with its secret, which is shown only this once.
type NewToken struct {
	Token
	Secret string `json:"token"`
}

// tokenName takes milliseconds to compile, which no other command should pay.
var tokenName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[\pL\pN][\pL\pN._@-]{0,63}$`) })

// CreateToken makes a token. Its times are real ones, also in a rehearsal.
var CreateToken = define("token-create", func(s *session, _ context.Context, r TokenRequest) (NewToken, error) {
	if !tokenName().MatchString(r.Name) {
		return NewToken{}, usage("%q cannot name a token: use up to 64 letters, digits and . _ @ -", r.Name)
	}
	if r.Role != Auditor && r.Role != Admin {
		return NewToken{}, usage("--role %q: choose auditor or admin", r.Role)
	}
	t := NewToken{Token{Name: r.Name, Role: r.Role, Created: s.Clock().UTC().Truncate(time.Second)}, tokenPrefix + rand.Text()}
	if r.Lifetime > 0 {
		t.Expires = t.Created.Add(r.Lifetime)
	}
	err := s.changeTokens(r.Name, func(tokens []storedToken, active int) ([]storedToken, error) {
		if active >= 0 {
			return nil, usage("a token is named %s already; revoke it, or choose another name", r.Name)
		}
		// No access is given unrecorded.
		err := s.store.Record(s.now(), store.Act{What: actToken, Outcome: "created", Detail: fmt.Sprintf("%s, %s", t.Name, t.Role)})
		return append(tokens, storedToken{t.Token, TokenHash(t.Secret)}), err
	})
	return t, err
})

// RevokeToken ends the token with a name, and every console session that was opened with it.
var RevokeToken = define("token-revoke", func(s *session, _ context.Context, name string) (revoked Token, _ error) {
	err := s.changeTokens(name, func(tokens []storedToken, active int) ([]storedToken, error) {
		if active < 0 {
			return nil, usage("no active token is named %q; `archived token list` shows them", name)
		}
		tokens[active].Revoked = s.Clock().UTC().Truncate(time.Second)
		revoked = tokens[active].Token
		return tokens, nil
	})
	if err == nil {
		s.note(store.Act{What: actToken, Outcome: "revoked", Detail: name})
	}
	return revoked, err
})

// ListTokens returns every token that the archive has had, oldest first.
var ListTokens = define("token-list", func(s *session, _ context.Context, _ None) (all []Token, _ error) {
	tokens, err := s.tokens()
	for _, t := range tokens {
		all = append(all, t.Token)
	}
	return all, err
})
