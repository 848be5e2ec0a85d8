package s3

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/minio/minio-go/v7"
)

const (
	recordsDir = "commits"
	// maxRecordSize is far above the record of the largest batch.
	maxRecordSize = 256 << 20
	// A catalog takes in records in runs that end at either limit.
	runRecords, runBytes = 256, 16 << 20
	maxKeyLength         = 1024
)

// A record makes uploads count. Its file is one line of JSON, and one with the digest of that line.
type record struct {
	Number uint64 `json:"commit"`
	// Store is the same in all records of a bucket. Batch is different in each.
	Store   string   `json:"store"`
	Batch   string   `json:"batch"`
	Files   []stored `json:"files,omitempty"`
	Removed []string `json:"removed,omitempty"`

	version string // of the record itself
}

// stored is one version of a file.
type stored struct {
	Path    string `json:"path"`
	Version string `json:"version"`
	SHA256  string `json:"sha256"`
}

func recordPath(number uint64) string {
	return fmt.Sprintf("%s/%09d/%012d.jsonl", recordsDir, number/1000, number)
}

func recordNumber(file string) (uint64, bool) {
	number, err := strconv.ParseUint(strings.TrimSuffix(path.Base(file), ".jsonl"), 10, 39) // twelve digits, so that keys sort by number
	return number, err == nil && file == recordPath(number)
}

func trailer(line []byte) string {
	return fmt.Sprintf("{\"digest\":\"sha256:%x\"}\n", sha256.Sum256(line))
}

func (r *record) encode() ([]byte, error) {
	line, err := json.Marshal(r)
	line = append(line, '\n')
	return append(line, trailer(line)...), err
}

// validPath reports whether a path can be that of a stored file.
func validPath(path string) bool {
	return fs.ValidPath(path) && path != "." && len(path) <= maxKeyLength && !strings.HasPrefix(path, recordsDir+"/")
}

// readRecord fills in a record of which the number and version are known. One that is gone or
// damaged gets no Batch.
func (b *Bucket) readRecord(r *record) error {
	f, err := b.openVersion(recordPath(r.Number), r.version)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxRecordSize))
	if err != nil {
		return err
	}
	end := bytes.IndexByte(data, '\n') + 1
	read := record{version: r.version}
	if string(data[end:]) == trailer(data[:end]) && json.Unmarshal(data[:end], &read) == nil && read.Number == r.Number &&
		!slices.ContainsFunc(read.Removed, func(path string) bool { return !validPath(path) }) &&
		!slices.ContainsFunc(read.Files, func(f stored) bool { return !validPath(f.Path) || f.Version == "" }) {
		*r = read
	}
	return nil
}

// catchUp brings the catalog up to date. The caller holds b.mu.
func (b *Bucket) catchUp() error {
	last, err := b.catalog.last()
	if err != nil {
		return err
	}
	// The listing starts at the last known record, to show that this is still the same bucket.
	after, known := "", last.Number == 0
	if last.Number > 1 {
		after = recordPath(last.Number - 1)
	}
	var run []*record
	var size int64
	for info, err := range b.listVersions(recordsDir+"/", after) {
		if err != nil {
			return err
		}
		number, ok := recordNumber(info.Key)
		known = known || number == last.Number && info.VersionID == last.Version
		if !ok || info.IsDeleteMarker || number <= last.Number || !known {
			continue
		}
		if len(run) > 0 && run[len(run)-1].Number == number {
			run[len(run)-1].version = info.VersionID // an older one
			size += info.Size
			continue
		}
		if len(run) >= runRecords || size >= runBytes {
			if last, err = b.takeIn(last, run); err != nil {
				return err
			}
			run, size = nil, 0
		}
		run, size = append(run, &record{Number: number, version: info.VersionID}), size+info.Size
	}
	if !known {
		return b.unavailable(fmt.Errorf("it no longer has %s; if it was emptied or put back to an earlier state on purpose, delete %s", recordPath(last.Number), b.catalog.db.Path()))
	}
	_, err = b.takeIn(last, run)
	return err
}

// takeIn reads the records that follow last into the catalog, and returns the new last one. The
// files of a lost record are missing, as an audit will say; the rest of the archive stays usable.
func (b *Bucket) takeIn(last summary, run []*record) (summary, error) {
	if len(run) == 0 {
		return last, nil
	}
	if err := each(b.ctx, run, func(_ int, r *record) error { return b.readRecord(r) }); err != nil {
		return last, err
	}
	from := 0
	for i, r := range run {
		if r.Number != last.Number+1 {
			b.options.Log.Warn("commit records are missing, and so are the files that they named", "bucket", b.url, "from", recordPath(last.Number+1), "records", r.Number-last.Number-1)
		}
		if r.Batch == "" {
			b.options.Log.Warn("a commit record is damaged, and the files that it named are missing", "bucket", b.url, "record", recordPath(r.Number))
		}
		r.Store = cmp.Or(last.Store, r.Store)
		last.Number, last.Store = r.Number, r.Store
		if len(r.Removed) == 0 {
			continue
		}
		if err := b.catalog.apply(run[from:i]); err != nil {
			return last, err
		}
		from = i
		if err := b.confirmRemovals(r); err != nil {
			return last, err
		}
	}
	return last, b.catalog.apply(run[from:])
}

// confirmRemovals keeps only the removals that have happened, so that no record can hide a file.
func (b *Bucket) confirmRemovals(r *record) error {
	var gone []string
	for _, path := range r.Removed {
		if err := b.checkNew(path); err == nil {
			gone = append(gone, path)
		} else if !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	r.Removed = gone
	return nil
}

// appendRecord writes r under the next free number, provided that allowed, if given, still agrees
// after all records before it. The caller holds b.mu.
func (b *Bucket) appendRecord(r record, allowed func() error) (summary, error) {
	for {
		last, err := b.catalog.last()
		if err == nil && allowed != nil {
			err = allowed()
		}
		if err != nil {
			return summary{}, err
		}
		r.Number, r.Store = last.Number+1, cmp.Or(last.Store, rand.Text())
		data, err := r.encode()
		if err != nil {
			return summary{}, err
		}
		var options minio.PutObjectOptions
		if b.settings.Lock != "" {
			options.Mode, options.RetainUntilDate = b.lockMode(), b.lockEnd()
		}
		options.SetMatchETagExcept("*")
		_, putErr := b.put(recordPath(r.Number), partOf(data), options)

		// The answer settles nothing: a retry is refused if the first try landed, and a write over a
		// delete marker is accepted. The number belongs to the oldest version.
		if err := b.catchUp(); err != nil {
			return summary{}, err
		}
		mine, _, err := b.findBatch(r.Batch, last.Number)
		if err != nil || mine.Number != 0 {
			return mine, err
		}
		if now, err := b.catalog.last(); err != nil || now.Number == last.Number {
			return summary{}, cmp.Or(err, b.unavailable(cmp.Or(putErr, errors.New("its listing lacks what was just written"))))
		}
	}
}

// findBatch looks for a batch among the records after the given one. If it is not found and doubt is
// set, it may be in one that is lost.
func (b *Bucket) findBatch(id string, after uint64) (found summary, doubt bool, err error) {
	err = b.catalog.walk(after, func(s summary) error {
		if s.Batch == id {
			found = s
		}
		doubt = doubt || s.Batch == "" || s.Number != after+1
		after = s.Number
		return nil
	})
	return found, doubt, err
}

// appendNote writes a record without files. The caller holds b.mu.
func (b *Bucket) appendNote(removed []string) error {
	s, err := b.appendRecord(record{Batch: rand.Text(), Removed: removed}, nil)
	if err != nil || b.settings.Lock == "" {
		return err
	}
	return b.lockRecord(b.ctx, s, nil, true)
}
