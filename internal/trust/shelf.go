// Package trust keeps an archive's trusted lists and signature policies: the EU's list of lists with
// the national lists, NBÚ's list of approved policies, and policies imported by hand.
//
// A file is put on the [Shelf] only after it has been verified, and is replaced only by a newer one
// that has been too, so an outage changes no verdict. Start with [Shelf.Refresh] and [Shelf.Load].
package trust

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"example.com/archived/internal/osfile"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/sigpolicy"
)

// Shelf is the folder that holds the files in force, each named by its SHA-256, and a register of
// them. Its caller lets one change happen at a time.
type Shelf struct {
	Dir string
	// fetch, if set, stands for the folder in another process; see [Contents.Load].
	fetch func(sum string) ([]byte, error)
}

const registerFile = "register.json"

// The kinds of [Record].
const (
	KindListOfLists = "list-of-lists"
	KindList        = "trusted-list"
	KindPivot       = "pivot"
	KindPolicyList  = "policy-list"
	KindPolicy      = "policy"
	KindCertificate = "certificate"
)

// Record is one file on the shelf, or one that should be there.
type Record struct {
	// Source is the location in the settings through which it came; empty for an imported policy.
	// Part tells it from the others of that source, and is empty for the source's own file.
	Source string `json:"source,omitempty"`
	Part   string `json:"part,omitempty"`
	Kind   string `json:"kind"`
	// Name is a file name for people. SHA256 is empty while no good file has been had.
	Name   string `json:"name,omitempty"`
	SHA256 string `json:"sha256,omitempty"`

	Territory  string    `json:"territory,omitempty"`
	Sequence   int       `json:"sequence,omitempty"`
	Issued     time.Time `json:"issued,omitzero"`
	NextUpdate time.Time `json:"next_update,omitzero"`
	// Until is the end that a policy list gives to a policy or certificate.
	Until time.Time `json:"until,omitzero"`
	// Signers identifies the configured signers under which a source's own file was accepted.
	Signers string `json:"signers,omitempty"`

	// Checked is when it was last found to be the current one. Failure is why the last try failed.
	Checked time.Time `json:"checked,omitzero"`
	Failure string    `json:"failure,omitempty"`
}

// Register lists the shelf.
type Register []Record

func (r Register) find(source, part string) Record {
	if i := slices.IndexFunc(r, func(rec Record) bool { return rec.Source == source && rec.Part == part }); i >= 0 {
		return r[i]
	}
	return Record{Source: source, Part: part}
}

// Register reads the register. An empty shelf has an empty one.
func (s Shelf) Register() (r Register, err error) {
	path := filepath.Join(s.Dir, registerFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w; put it back from a copy, or remove it, refresh the lists and import the policies again", path, err)
	}
	return r, nil
}

// Path returns where the file of a record is.
func (s Shelf) Path(r Record) string { return filepath.Join(s.Dir, filepath.Base(r.SHA256)) }

func sha256Of(data []byte) string { return hex.EncodeToString(pki.SHA256.Sum(data)) }

func (s Shelf) read(r Record) ([]byte, error) {
	if s.fetch != nil && r.SHA256 != "" {
		return s.fetch(r.SHA256)
	}
	data, err := os.ReadFile(s.Path(r))
	if err == nil && sha256Of(data) != r.SHA256 {
		err = fmt.Errorf("%s has changed on disk", s.Path(r))
	}
	return data, err
}

// Has reports whether the file of r is there and unchanged.
func (s Shelf) Has(r Record) bool {
	_, err := s.read(r)
	return err == nil
}

// put stores data as the file of r. A crash before the register is saved leaves a stray file, which
// the next save removes.
func (s Shelf) put(r *Record, data []byte) error {
	stored := Record{SHA256: sha256Of(data)}
	if !s.Has(stored) {
		if err := s.write(stored.SHA256, data); err != nil {
			return err
		}
	}
	r.SHA256 = stored.SHA256
	return nil
}

func (s Shelf) write(name string, data []byte) error {
	if err := osfile.MkdirAll(s.Dir, 0o750); err != nil {
		return err
	}
	return osfile.WriteDurably(filepath.Join(s.Dir, name), data, 0o640)
}

// save replaces the register. It then removes the files that neither it nor the one before names,
// so that a reader who has just read that one still finds its files.
func (s Shelf) save(before, after Register) error {
	data, err := json.MarshalIndent(after, "", "  ")
	if err == nil {
		err = s.write(registerFile, append(data, '\n'))
	}
	if err != nil {
		return err
	}
	named := map[string]bool{}
	for _, r := range slices.Concat(before, after) {
		named[r.SHA256] = true
	}
	entries, err := os.ReadDir(s.Dir)
	for _, e := range entries {
		if sum, notHex := hex.DecodeString(strings.TrimSuffix(e.Name(), ".new")); notHex == nil && len(sum) == pki.SHA256.Size() && !named[e.Name()] {
			err = errors.Join(err, osfile.Remove(filepath.Join(s.Dir, e.Name())))
		}
	}
	return err
}

// Import puts a policy on the shelf, and reports whether it was new there.
func (s Shelf) Import(p *sigpolicy.Policy, now time.Time) (r Record, added bool, err error) {
	before, err := s.Register()
	if err != nil {
		return r, false, err
	}
	r = before.find("", sha256Of(p.Raw))
	added = r.SHA256 == ""
	if err := s.put(&r, p.Raw); err != nil || !added {
		return r, false, err
	}
	r.Kind, r.Name, r.Issued, r.Checked = KindPolicy, policyName(p), p.Issued, now
	return r, true, s.save(before, append(slices.Clip(before), r))
}

func policyName(p *sigpolicy.Policy) string {
	return fmt.Sprintf("policy-%.100s-%.8s.der", p.OID, sha256Of(p.Raw))
}
