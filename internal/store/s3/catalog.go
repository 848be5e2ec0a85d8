package s3

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"example.com/archived/internal/store"
)

// A catalog is the local cache of a bucket's records.
type catalog struct{ db *bolt.DB }

var (
	filesTable   = []byte("files")   // path → entry
	recordsTable = []byte("records") // number → summary
)

// An entry is what the records say of one path.
type entry struct {
	// SHA256 is that of the file as first committed.
	SHA256 string `json:"h"`
	// Versions are the one first committed, and then any that repairs wrote.
	Versions []string `json:"v"`
}

// A summary is what the catalog keeps of a record itself.
type summary struct {
	Number  uint64 `json:"number"`
	Version string `json:"version"`
	Store   string `json:"store"`
	// Batch is empty if the record could not be used.
	Batch string `json:"batch,omitempty"`
	// Locked is a time until which the record and its files are known to be locked.
	Locked time.Time `json:"locked,omitzero"`
}

// catalogPage is how many rows one read returns.
const catalogPage = 1000

// openCatalog starts afresh if the file is unusable.
func openCatalog(path string) (*catalog, error) {
	c := &catalog{}
	err := c.open(path, false)
	if err != nil && !errors.Is(err, bolterrors.ErrTimeout) && !errors.Is(err, fs.ErrPermission) && os.Remove(path) == nil {
		err = c.open(path, false)
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return c, nil
}

// temporaryCatalog returns a catalog in a file without a name.
func temporaryCatalog() (*catalog, error) {
	f, err := os.CreateTemp("", "archived-catalog-")
	if err != nil {
		return nil, err
	}
	defer os.Remove(f.Name())
	c := &catalog{}
	if err := errors.Join(f.Close(), c.open(f.Name(), true)); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *catalog) open(path string, temporary bool) (err error) {
	defer recoverDamage(&err, path, debug.SetPanicOnFault(true))
	if c.db, err = bolt.Open(path, 0o640, &bolt.Options{Timeout: time.Second, NoSync: temporary}); err != nil {
		return err
	}
	ready := false
	err = c.transact(c.db.View, func(files, records *bolt.Bucket) error {
		ready = files != nil && records != nil
		return nil
	})
	if err == nil && !ready {
		err = c.db.Update(func(tx *bolt.Tx) error {
			_, filesErr := tx.CreateBucket(filesTable)
			_, recordsErr := tx.CreateBucket(recordsTable)
			return errors.Join(filesErr, recordsErr)
		})
	}
	if err != nil {
		_ = c.db.Close()
	}
	return err
}

func (c *catalog) close() error { return c.db.Close() }

// recoverDamage turns the panic with which bbolt meets a damaged page into an error.
func recoverDamage(err *error, path string, panicOnFault bool) {
	debug.SetPanicOnFault(panicOnFault)
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%w: %s is damaged (%v); delete it, and it is read from the bucket again", store.ErrUnavailable, path, cause)
	}
}

// transact runs fn in db.View or db.Update. A failure says nothing about any stored file.
func (c *catalog) transact(in func(func(*bolt.Tx) error) error, fn func(files, records *bolt.Bucket) error) (err error) {
	defer recoverDamage(&err, c.db.Path(), debug.SetPanicOnFault(true))
	if err := in(func(tx *bolt.Tx) error { return fn(tx.Bucket(filesTable), tx.Bucket(recordsTable)) }); err != nil {
		return fmt.Errorf("%w: the cache %s: %w", store.ErrUnavailable, c.db.Path(), err)
	}
	return nil
}

// decode leaves value alone if there is no row.
func decode(row []byte, value any) error {
	if row == nil {
		return nil
	}
	return json.Unmarshal(row, value)
}

func put(table *bolt.Bucket, key []byte, value any) error {
	row, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return table.Put(key, row)
}

func numberKey(number uint64) []byte { return binary.BigEndian.AppendUint64(nil, number) }

// entry returns one without versions for a path that is not committed.
func (c *catalog) entry(path string) (e entry, err error) {
	err = c.transact(c.db.View, func(files, _ *bolt.Bucket) error { return decode(files.Get([]byte(path)), &e) })
	return e, err
}

// paths returns the next page of the paths that start with prefix.
func (c *catalog) paths(prefix, after string) (paths []string, err error) {
	err = c.transact(c.db.View, func(files, _ *bolt.Bucket) error {
		rows := files.Cursor()
		for key, _ := rows.Seek([]byte(max(prefix, after+"\x00"))); bytes.HasPrefix(key, []byte(prefix)) && len(paths) < catalogPage; key, _ = rows.Next() {
			paths = append(paths, string(key))
		}
		return nil
	})
	return paths, err
}

// last returns the newest record; its number is zero if there is none.
func (c *catalog) last() (s summary, err error) {
	err = c.transact(c.db.View, func(_, records *bolt.Bucket) error {
		_, row := records.Cursor().Last()
		return decode(row, &s)
	})
	return s, err
}

// walk calls fn, outside any transaction, for each record after the given one.
func (c *catalog) walk(after uint64, fn func(summary) error) error {
	for {
		var page []summary
		err := c.transact(c.db.View, func(_, records *bolt.Bucket) error {
			rows := records.Cursor()
			for key, row := rows.Seek(numberKey(after + 1)); key != nil && len(page) < catalogPage; key, row = rows.Next() {
				page = append(page, summary{})
				if err := decode(row, &page[len(page)-1]); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil || len(page) == 0 {
			return err
		}
		for _, s := range page {
			if err := fn(s); err != nil {
				return err
			}
			after = s.Number
		}
	}
}

func (c *catalog) setLocked(s summary, until time.Time) error {
	s.Locked = until
	return c.transact(c.db.Update, func(_, records *bolt.Bucket) error { return put(records, numberKey(s.Number), s) })
}

// apply takes in records whose removals are confirmed. A record can add a version to a path, but
// displaces none, unless the file is one that changes.
func (c *catalog) apply(batch []*record) error {
	return c.transact(c.db.Update, func(files, records *bolt.Bucket) error {
		for _, r := range batch {
			for _, path := range r.Removed {
				if err := files.Delete([]byte(path)); err != nil {
					return err
				}
			}
			for _, f := range r.Files {
				var e entry
				if decode(files.Get([]byte(f.Path)), &e) != nil || len(e.Versions) == 0 || changes(f.Path) {
					e = entry{SHA256: f.SHA256}
				}
				if !slices.Contains(e.Versions, f.Version) {
					e.Versions = append(e.Versions, f.Version)
				}
				if err := put(files, []byte(f.Path), e); err != nil {
					return err
				}
			}
			var known summary
			_ = decode(records.Get(numberKey(r.Number)), &known) // only its lock is worth keeping
			if err := put(records, numberKey(r.Number), summary{r.Number, r.version, r.Store, r.Batch, known.Locked}); err != nil {
				return err
			}
		}
		return nil
	})
}
