package daemon

import (
	"context"
	"errors"

	"example.com/archived/config"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/queue"
	"example.com/archived/internal/replica"
	"example.com/archived/internal/store"
	"example.com/archived/internal/store/s3"
)

// This file has the doctor's checks of the other places that hold or read the archive's files.

// probeBucket returns the bucket's id, if it can be used.
func (d *doctor) probeBucket(ctx context.Context, bucket config.Bucket) (id string, usable bool) {
	if !d.online {
		d.find(Skipped, "run this without --offline", "%s was not asked", bucket.URL)
		return "", false
	}
	id, err := s3.Probe(ctx, bucket)
	return id, !d.failed(err, "check the url, region and keys in the settings, and the bucket on its server")
}

func (d *doctor) checkStorage(ctx context.Context) {
	bucket := d.settings.Storage
	if bucket.URL == "" {
		return
	}
	switch id, usable := d.probeBucket(ctx, bucket); {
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

func (d *doctor) checkReplicas(ctx context.Context) {
	if len(d.settings.Replicas) == 0 {
		d.find(Warned, "name a second disk or a bucket under [[replica]], unless the archive is backed up by other means", "there is no replica, so a damaged file cannot be repaired")
		return
	}
	totals, err := d.store.Totals()
	if d.store.Files == nil && d.tiedTo == "" {
		d.store.Files = store.DiskAt(d.Dir)
	}
	set, compare := d.replicas(), err == nil && d.store.Files != nil
	for _, r := range set.Replicas {
		last, usable := r.State().Segment, false
		if r.URL != "" {
			_, usable = d.probeBucket(ctx, r.Bucket)
		} else {
			last, usable = d.probeFolder(ctx, set, r, compare)
		}
		damaged, _ := store.Read(d.store, r.Damaged) // without an index there is no record
		switch {
		case !usable:
		case damaged > 0:
			d.find(Failed, "run `archived verify --repair`", "%d files were changed or missing in the replica %s when they were last read", damaged, r.Name())
		case last < totals.Segment:
			d.find(Warned, "`archived replicate` brings it up to date, and so does the service", "the replica %s lacks %d journal segments", r.Name(), totals.Segment-last)
		case err != nil:
			d.pass("the replica %s can be used", r.Name())
		default:
			d.pass("the replica %s is up to date", r.Name())
		}
	}
}

// probeFolder returns the last segment that a replica has, if it can be used.
func (d *doctor) probeFolder(ctx context.Context, set *replica.Set, r *replica.Replica, compare bool) (last uint64, usable bool) {
	sight := set.Probe(ctx, r, compare)
	switch sight.Problem.Code {
	case "":
	case replica.CodeAway:
		d.find(Failed, "mount its disk and let the archive's user write there; if it is gone for good, `archived replicate --afresh` makes a new one", "%s", sight.Problem.Message)
		return 0, false
	default:
		d.find(Failed, "see that the path under [[replica]] is this archive's own copy, or an empty folder", "%s", sight.Problem.Message)
		return 0, false
	}
	folder := nearest(r.Path)
	if !d.canUse("the replica's folder", folder, writeFolder) {
		return 0, false
	}
	if room, err := store.RoomOf(folder, store.Totals{}, 0); err == nil && room.Total > 0 && room.Free < min(lowSpace, room.Total/20) {
		d.find(Warned, "free some space or enlarge the disk", "the disk of the replica %s has only %d MiB free", r.Name(), room.Free>>20)
	}
	if osfile.MountPoint(folder) == osfile.MountPoint(nearest(d.Dir)) && d.tiedTo == "" {
		d.find(Warned, "put it on another disk", "the replica %s is on the archive's own file system, and would be lost with it", r.Name())
	}
	return sight.Segment, true
}

func (d *doctor) checkWorkers(ctx context.Context) {
	url := d.settings.Workers.URL
	if url == "" {
		return
	}
	o := QueueOptions(d.settings.Workers, d.Version)
	if d.failed(o.CheckFiles(), mendFile) {
		return
	}
	if !d.online {
		d.find(Skipped, "run this without --offline", "%s was not asked", url)
		return
	}
	switch attended, err := queue.Probe(ctx, o); {
	case errors.Is(err, queue.ErrNoQueue):
		d.pass("%s takes the credentials; workers show there once they have been offered work", url)
	case d.failed(under(url, err), "see to the server, or correct [workers]; meanwhile this machine does the work itself"):
	case attended:
		d.pass("%s takes the credentials, and has a worker", url)
	default:
		d.find(Warned, "start `archived worker`, or read its log; meanwhile this machine does the work itself", "no worker waits at %s", url)
	}
	record, _ := store.Read(d.store, func(tx *store.Tx) workerRecord { // without an index there is none
		r, _ := workerRecords.Get(tx, workerRecordKey)
		return r
	})
	for _, a := range record.Alerts {
		d.find(Warned, "if that is mended, `archived verify` offers them work again", "when workers were last offered work: %s", a.Message)
	}
}
