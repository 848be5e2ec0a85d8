package daemon

import (
	"context"

	"example.com/archived/config"
	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3"
)

// This file has the doctor's checks of the other places that hold or read the archive's files.

// probeBucket returns the bucket's id, if it can be used.
func (d *doctor) probeBucket(bucket config.Bucket) (id string, usable bool) {
	if !d.online {
		d.find(Skipped, "run this without --offline", "%s was not asked", bucket.URL)
		return "", false
	}
	id, err := s3.Probe(bucket)
	return id, !d.failed(err, "check the url, region and keys in the settings, and the bucket on its server")
}

func (d *doctor) checkStorage(context.Context) {
	bucket := d.settings.Storage
	if bucket.URL == "" {
		return
	}
	switch id, usable := d.probeBucket(bucket); {
	case !usable:
	case d.tiedTo == "" && store.HoldsFiles(d.Dir):
		d.find(Failed, "take [storage] out, and "+howToMove, "the archive keeps its files in its folder, so [storage] would split it")
	case d.tiedTo == "" && id != "":
		d.find(Failed, "name another bucket or prefix, or run `archived init` to carry on with that archive", "%s holds an archive already", bucket.URL)
	case id != d.tiedTo:
		d.find(Failed, "put the old storage.url back", "%s does not hold the files of this archive", bucket.URL)
	default:
		d.pass("%s answers to the keys, and keeps versions; writing was not tried", bucket.URL)
	}
}
