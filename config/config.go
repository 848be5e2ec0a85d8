// Package config reads archived.toml. Every key has a default, so a file holds only what differs;
// a mistake is an error that names its line. Start with [Parse].
package config

import (
	_ "embed" // the example file
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/BurntSushi/toml"

	"example.com/archived/internal/textfile"
)

// Example is a settings file with every key, explained and commented out.
//
//go:embed archived.example.toml
var Example []byte

// Config is the settings of an archive. Its paths are absolute.
type Config struct {
	Intake       Intake        `toml:"intake"`
	Watch        []Watch       `toml:"watch"`
	Seal         Seal          `toml:"seal"`
	TSA          []TSA         `toml:"tsa"`
	Trust        Trust         `toml:"trust"`
	TrustedLists []TrustedList `toml:"trusted_list"`
	PolicyLists  []List        `toml:"policy_list"`
	Fetch        Fetch         `toml:"fetch"`
	Renew        Renew         `toml:"renew"`
	Upgrade      Upgrade       `toml:"upgrade"`
	Signer       Signer        `toml:"signer"`
	Retention    Retention     `toml:"retention"`
	Storage      Bucket        `toml:"storage"`
	Replicas     []Replica     `toml:"replica"`
	Audit        Audit         `toml:"audit"`
	Workers      Workers       `toml:"workers"`
	Cards        Cards         `toml:"cards"`
	Export       Export        `toml:"export"`
	Algorithms   Algorithms    `toml:"algorithms"`
	HTTP         HTTP          `toml:"http"`
	Log          Log           `toml:"log"`
}

// Intake says when a file in a watched folder counts as finished.
type Intake struct {
	Settle Duration `toml:"settle"`
	Scan   Duration `toml:"scan"`
	Linger Duration `toml:"linger"`
	Hold   Duration `toml:"hold"`
	Notify bool     `toml:"notify"`
	// IDsOnly keeps the names of new documents out of stored paths, links and the journal.
	IDsOnly bool `toml:"ids_only"`
	// ReserveMiB is the disk space that new files leave for renewal; 0 follows the archive's size.
	ReserveMiB int64 `toml:"reserve_mib"`
}

// Watch is a folder that is watched besides the archive's inbox.
type Watch struct {
	Path string `toml:"path"`
	// Move takes files out of the folder once they are stored; otherwise it is left untouched.
	Move bool `toml:"move"`
}

// Seal says how links are made.
type Seal struct {
	Hash         string   `toml:"hash"`
	Interval     Duration `toml:"interval"`
	MaxDocuments int      `toml:"max_documents"`
	// EvidenceRecords gives each link a hash tree under a time-stamp of its own.
	EvidenceRecords bool `toml:"evidence_records"`
	// Policy is the OID of the signature policy that links name; empty for the implied one.
	Policy string `toml:"policy"`
}

// TSA is an outside time-stamp authority.
type TSA struct {
	URL            string   `toml:"url"`
	Policy         string   `toml:"policy"`
	Username       string   `toml:"username"`
	PasswordFile   string   `toml:"password_file"`
	ClientCertFile string   `toml:"client_cert_file"`
	ClientKeyFile  string   `toml:"client_key_file"`
	TLSRoots       []string `toml:"tls_roots"`
	Certificates   []string `toml:"certificates"`
	Proxy          string   `toml:"proxy"`
	Timeout        Duration `toml:"timeout"`
	Budget         int      `toml:"budget"`
	Window         Duration `toml:"window"`
}

// Fetch says where issuer certificates and revocation data come from.
type Fetch struct {
	Folder       string   `toml:"folder"`
	Proxy        string   `toml:"proxy"`
	Timeout      Duration `toml:"timeout"`
	MaxMiB       int64    `toml:"max_mib"`
	AllowPrivate bool     `toml:"allow_private"`
}

// Renew says when evidence is renewed.
type Renew struct {
	Lead     Duration `toml:"lead"`
	Grace    Duration `toml:"grace"`
	Schedule Schedule `toml:"schedule"`
}

// Upgrade says what is done for the signatures in documents.
type Upgrade struct {
	// Enabled brings them to archive form; Renew also adds later archive time-stamps.
	Enabled bool `toml:"enabled"`
	Renew   bool `toml:"renew"`
	// ArchiveTimestamp is "auto", or "v2" or "v3" to force that version in CAdES.
	ArchiveTimestamp string `toml:"archive_timestamp"`
	// Schemas is a folder with the schemas and stylesheets that XAdES_ZEP documents refer to.
	Schemas string `toml:"schemas"`
}

// Cards names the key file for student cards.
type Cards struct {
	KeyFile string `toml:"key_file"`
}

// Export says how evidence is written.
type Export struct {
	// Language is that of a bundle's report: "en" or "sk".
	Language string `toml:"language"`
}

// Algorithms overrides the built-in calendar.
type Algorithms struct {
	Sunset map[string]Date `toml:"sunset"`
}

// Log says how the daemon logs.
type Log struct {
	Level  slog.Level `toml:"level"`
	Format string     `toml:"format"`
}

const day = Duration(24 * time.Hour)

// Default returns the settings that an empty file means.
func Default() *Config {
	c := &Config{
		Intake: Intake{
			Settle: Duration(2 * time.Second),
			Scan:   Duration(time.Minute),
			Linger: Duration(time.Minute),
			Hold:   Duration(time.Hour),
			Notify: true,
		},
		Seal:    Seal{Hash: "sha256", Interval: Duration(15 * time.Minute), MaxDocuments: 10_000, EvidenceRecords: true},
		Fetch:   Fetch{Timeout: Duration(5 * time.Minute), MaxMiB: 128},
		Renew:   Renew{Lead: 180 * day, Grace: day},
		Upgrade: Upgrade{Enabled: true, Renew: true, ArchiveTimestamp: "auto"},
		Audit:   Audit{Period: 30 * day, MaxMiBPerSecond: 20},
		Workers: defaultWorkers,
		Export:  Export{Language: "en"},
		Trust:   Trust{MaxAge: 7 * day},
		HTTP:    HTTP{MaxUploadMiB: 256},
		Log:     Log{Format: "text"},
	}
	if err := errors.Join(c.Renew.Schedule.UnmarshalText([]byte("17 * * * *")), c.Trust.Schedule.UnmarshalText([]byte("43 */6 * * *"))); err != nil {
		panic(err)
	}
	return c
}

// Parse reads the settings in data, which came from the file at the absolute path. Relative paths
// in them are taken from that file's folder.
func Parse(path string, data []byte) (*Config, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	c := Default()
	meta, err := toml.Decode(string(text), c)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, withLine(string(text), err))
	}
	fault := c.check()
	if unknown := meta.Undecoded(); len(unknown) > 0 {
		fault = &mistake{key: unknown[0].String(), message: "unknown key"}
	}
	if fault != nil {
		return nil, fmt.Errorf("%s: line %d: %s: %s", path, fault.line(string(text)), fault.key, fault.message)
	}
	for _, p := range c.paths() {
		if *p != "" && !filepath.IsAbs(*p) && !IsCredential(*p) {
			*p = filepath.Join(filepath.Dir(path), *p)
		}
	}
	return c, nil
}

// paths returns every setting that names a file or folder.
func (c *Config) paths() []*string {
	paths := []*string{&c.Upgrade.Schemas, &c.Signer.KeyFile, &c.Signer.PasswordFile, &c.Cards.KeyFile, &c.Fetch.Folder, &c.HTTP.CertFile, &c.HTTP.KeyFile}
	each := func(list []string) {
		for i := range list {
			paths = append(paths, &list[i])
		}
	}
	each(c.Trust.Anchors)
	each(c.Trust.Policies)
	for _, l := range c.Lists() {
		paths = append(paths, &l.File)
		each(l.Signers)
	}
	each(c.Signer.Certificates)
	paths = append(paths, &c.Signer.PKCS11.Module, &c.Signer.PKCS11.PINFile)
	for i := range c.Watch {
		paths = append(paths, &c.Watch[i].Path)
	}
	paths = append(paths, c.Storage.paths()...)
	paths = append(paths, c.Workers.paths()...)
	for i := range c.Replicas {
		paths = append(paths, c.Replicas[i].paths()...)
	}
	for i := range c.TSA {
		tsa := &c.TSA[i]
		paths = append(paths, &tsa.PasswordFile, &tsa.ClientCertFile, &tsa.ClientKeyFile)
		each(tsa.TLSRoots)
		each(tsa.Certificates)
	}
	return paths
}
