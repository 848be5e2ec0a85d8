package config

import (
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/BurntSushi/toml"

	"example.com/archived/internal/pki"
)

const (
	// maxDocumentsLimit keeps a link's list within what a verifier is willing to read.
	maxDocumentsLimit = 50_000
	maxLead           = 10 * 365 * day
)

// A mistake is a setting that is well-formed TOML but cannot be used.
type mistake struct {
	key     string
	table   int // which of the [[tables]] of that name, from 1; 0 for any
	message string
}

// line finds where the mistake is by decoding ever more of the text, since the TOML library
// keeps positions to itself.
func (m *mistake) line(text string) int {
	table, _, _ := strings.Cut(m.key, ".")
	lines := strings.SplitAfter(text, "\n")
	start, tableStart := 1, 1 // of the statement being read, and of the table with the mistake
	for n := 1; n <= len(lines); n++ {
		meta, err := toml.Decode(strings.Join(lines[:n], ""), new(map[string]any))
		if err != nil {
			continue // inside a value of several lines
		}
		tables := 0
		for _, key := range meta.Keys() {
			if key.String() == table {
				tables++
			}
			if strings.EqualFold(key.String(), m.key) && (m.table == 0 || tables == m.table) {
				return start
			}
		}
		if start = n + 1; tables < m.table {
			tableStart = start
		}
	}
	return tableStart // the key is missing
}

// checker keeps the first mistake.
type checker struct {
	first *mistake
	table int
}

func (c *checker) need(ok bool, key, message string) {
	if !ok && c.first == nil {
		c.first = &mistake{key, c.table, message}
	}
}

func (c *Config) check() *mistake {
	var k checker
	c.Retention.check(&k)
	k.need(c.Intake.ReserveMiB >= 0 && c.Intake.ReserveMiB <= 1<<40, "intake.reserve_mib", "must be a number of MiB, or 0 to follow the archive's size")
	k.need(c.Intake.Settle > 0, "intake.settle", "must be more than zero")
	k.need(c.Intake.Scan > 0, "intake.scan", "must be more than zero")
	_, known := pki.HashByName(c.Seal.Hash)
	k.need(known && slices.Contains(ListHashes, c.ListHash()), "seal.hash", "must be one of "+ListHashNames)
	k.need(c.Seal.MaxDocuments >= 1 && c.Seal.MaxDocuments <= maxDocumentsLimit, "seal.max_documents", "must be from 1 to 50000")
	k.need(c.Renew.Lead > 0 && c.Renew.Lead <= maxLead, "renew.lead", "must be more than zero and at most 10y")
	k.need(c.Fetch.MaxMiB >= 1 && c.Fetch.MaxMiB <= 2048, "fetch.max_mib", "must be from 1 to 2048")
	k.need(c.Fetch.Proxy == "" || isURL(c.Fetch.Proxy, "http", "https", "socks5"), "fetch.proxy", "must be an http, https or socks5 address")
	k.need(slices.Contains([]string{"auto", "v2", "v3"}, c.Upgrade.ArchiveTimestamp), "upgrade.archive_timestamp", `must be "auto", "v2" or "v3"`)
	c.Signer.check(&k)
	k.need(c.Export.Language == "en" || c.Export.Language == "sk", "export.language", `must be "en" or "sk"`)
	k.need(c.Log.Format == "text" || c.Log.Format == "json", "log.format", `must be "text" or "json"`)
	c.HTTP.check(&k)
	c.Audit.check(&k)
	c.Workers.check(&k)
	c.Storage.check(&k, "storage")
	for _, name := range slices.Sorted(maps.Keys(c.Algorithms.Sunset)) {
		if _, err := pki.DefaultCalendar().WithSunsets(map[string]time.Time{name: c.Algorithms.Sunset[name].Time}); err != nil {
			k.need(false, toml.Key{"algorithms", "sunset", name}.String(), err.Error())
		}
	}
	for i, watch := range c.Watch {
		k.table = i + 1
		k.need(watch.Path != "", "watch.path", "is needed")
	}
	for i, tsa := range c.TSA {
		k.table = i + 1
		tsa.check(&k)
	}
	for i, replica := range c.Replicas {
		k.table = i + 1
		replica.check(&k)
		k.need(!replica.overlaps(c.Storage), "replica.url", "overlaps the archive's own storage")
		k.need(!slices.ContainsFunc(c.Replicas[:i], func(r Replica) bool { return r.overlaps(replica.Bucket) }), "replica.url", "overlaps another replica")
	}
	c.checkTrust(&k)
	return k.first
}

var dottedOID = regexp.MustCompile(`^[012](\.[0-9]+)+$`)

func (t TSA) check(k *checker) {
	k.need(isURL(t.URL, "http", "https"), "tsa.url", "must be an http or https address")
	if u, err := url.Parse(t.URL); err == nil {
		k.need(u.User == nil, "tsa.url", "must not hold a password; use username and password_file")
	}
	k.need(t.Proxy == "" || isURL(t.Proxy, "http", "https", "socks5"), "tsa.proxy", "must be an http, https or socks5 address")
	k.need(t.Policy == "" || dottedOID.MatchString(t.Policy), "tsa.policy", "must be an OID such as 0.4.0.2023.1.1")
	k.need(t.PasswordFile == "" || t.Username != "", "tsa.password_file", "needs a username")
	k.need(t.ClientKeyFile == "" || t.ClientCertFile != "", "tsa.client_key_file", "needs a client_cert_file")
	k.need(t.Budget >= 0, "tsa.budget", "must not be negative")
	k.need(t.Budget == 0 || t.Window > 0, "tsa.budget", "needs a window")
}

func isURL(s string, schemes ...string) bool {
	u, err := url.Parse(s)
	return err == nil && u.Host != "" && slices.Contains(schemes, u.Scheme)
}

// ListHashes are the algorithms in which a link's list may be written, in the order in which one
// takes over when another is retired.
var ListHashes = []pki.Hash{pki.SHA256, pki.SHA512, pki.SHA384, pki.SHA3_512, pki.SHA3_384, pki.SHA3_256}

// ListHashNames names ListHashes in a message.
const ListHashNames = "sha256, sha384, sha512, sha3-256, sha3-384, sha3-512"

// ListHash returns the configured hash of new lists.
func (c *Config) ListHash() pki.Hash {
	h, _ := pki.HashByName(c.Seal.Hash)
	return h
}

// Calendar returns the algorithm calendar with the configured sunsets.
func (c *Config) Calendar() (*pki.Calendar, error) {
	return pki.DefaultCalendar().WithSunsets(c.Sunsets())
}

// Sunsets returns the end dates that override the built-in calendar.
func (c *Config) Sunsets() map[string]time.Time {
	sunsets := map[string]time.Time{}
	for name, date := range c.Algorithms.Sunset {
		sunsets[name] = date.Time
	}
	return sunsets
}
