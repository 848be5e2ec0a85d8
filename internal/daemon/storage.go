package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"example.com/archived/config"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3"
)

// storage is the bucket that holds an archive's files. It is zero if the folder holds them.
type storage struct {
	bucket *s3.Bucket
	// bucketSettings are those with which it was opened.
	bucketSettings config.Bucket
	// adopted is set if opening took over an archive that was in the bucket.
	adopted bool
	// interrupt ends the requests to every bucket, those of replicas too.
	interrupt <-chan struct{}
}

// bucketOptions open a bucket for writing.
func (a *archive) bucketOptions(offline bool) s3.Options {
	return s3.Options{Cache: a.path(store.CacheDir), Offline: offline, Clock: a.Clock, Log: a.Log, Interrupt: a.interrupt}
}

// openStorage opens the bucket that the settings name, if any, and checks that it is this archive's
// or can become so.
func (a *archive) openStorage() error {
	settings, err := a.readSettings(a.ConfigFile)
	switch {
	case err != nil && a.format.Bucket != "":
		return err
	case err != nil:
		settings = config.Default() // each session reports the mistake
	}
	switch {
	case settings.Storage.URL == "":
		return a.checkStorage(settings)
	case a.format.Bucket == "" && store.HoldsFiles(a.Dir):
		return usage("%s keeps its files in the folder, so [storage] would split it; take that out, and %s", a.Dir, howToMove)
	case a.Offline:
		return offlineError(settings.Storage)
	}
	if a.bucket, err = s3.Open(settings.Storage, a.bucketOptions(false)); err != nil {
		return err
	}
	a.bucketSettings = settings.Storage
	switch id, err := a.bucket.ID(); {
	case err != nil || id == a.format.Bucket:
		return err
	case a.format.Bucket != "":
		return usage("%s does not hold the files of %s; put the old storage.url back, and %s", settings.Storage.URL, a.Dir, howToMove)
	}
	return a.checkAdoption()
}

const howToMove = "move the archive through a replica, as docs/s3.md describes"

func offlineError(bucket config.Bucket) error {
	return usage("--offline forbids the network, and this archive's files are at %s", bucket.URL)
}

// checkAdoption says whether an empty archive may carry on with the one in its bucket.
func (a *archive) checkAdoption() error {
	url := a.bucketSettings.URL
	text, err := store.ReadFile(a.bucket, store.FormatFile, 1<<20)
	if errors.Is(err, fs.ErrNotExist) {
		return usage("%s has records of files that it lacks, as a copy of another bucket has; download it, and use it as a folder", url)
	}
	if err != nil {
		return err
	}
	format, err := store.ParseFormat(url+"/"+store.FormatFile, text)
	switch {
	case err != nil:
		return &UsageError{err}
	case !a.Adopt:
		return usage("%s holds an archive already; name another bucket or prefix, or run `archived init` to carry on with that archive in this folder", url)
	case format.Rehearsal && !a.format.Rehearsal:
		return usage("%s holds a rehearsal archive; run `archived init --rehearsal` in a new folder", url)
	case !format.Rehearsal && a.format.Rehearsal:
		return usage("%s holds a real archive, which cannot become a rehearsal; run `archived init` in a new folder", url)
	}
	return nil
}

// files returns where the archive's files are.
func (a *archive) files() (store.Files, error) {
	disk, err := store.OpenDisk(a.Dir) // which clears tmp, whichever it is
	if err != nil || a.bucket == nil {
		return disk, err
	}
	if a.format.Bucket == "" {
		err = a.tieToBucket()
	}
	return a.bucket, err
}

// tieToBucket notes in FORMAT which bucket has the files, so that no other place is ever taken for it.
func (a *archive) tieToBucket() error {
	id, err := a.bucket.ID()
	if a.adopted = id != ""; a.adopted {
		err = replica.TakeStock(a.Dir, a.bucket)
	} else if err == nil {
		if err = a.putFormat(); err == nil {
			id, err = a.bucket.ID()
		}
	}
	if err != nil {
		return err
	}
	a.format.Bucket = id
	return store.WriteFormat(a.Dir, a.format)
}

func (a *archive) putFormat() error {
	batch, err := a.bucket.Begin()
	if err != nil {
		return err
	}
	defer batch.Close()
	if err := store.Put(batch, store.FormatFile, a.format.Text()); err != nil {
		return err
	}
	return batch.Commit()
}

// Adopted returns the address of the bucket whose archive Connect has carried on with, if it has.
func (c *Conn) Adopted() string {
	if c.archive == nil || !c.archive.adopted {
		return ""
	}
	return c.archive.bucketSettings.URL
}

// checkStorage refuses settings that name another storage than the one in use.
func (a *archive) checkStorage(settings *config.Config) error {
	switch {
	case a.format.Bucket != "" && settings.Storage.URL == "":
		return usage("%s keeps its files in a bucket, but the settings have no [storage]; put that section back", a.Dir)
	case settings.Storage != a.bucketSettings:
		return usage("[storage] is not as it was when the service started; restart the service")
	}
	return nil
}

// closeStorage closes every bucket, those of replicas too.
func (a *archive) closeStorage() error {
	err := a.copies.Close()
	if a.bucket != nil {
		err = errors.Join(err, a.bucket.Close())
	}
	return err
}

// stockStorage keeps in the archive's bucket what a recovery needs besides the stored files.
func (s *session) stockStorage(ctx context.Context) error {
	if s.bucket == nil {
		return nil
	}
	own := s.copies.Replicas(s.Dir, []config.Replica{{Bucket: s.bucketSettings, Keys: &s.bucketSettings.PrivateKeys}})
	if err := s.replicas().StockStorage(ctx, own[0]); err != nil {
		return fmt.Errorf("copying the roots and the settings to the bucket: %w", err)
	}
	return nil
}
