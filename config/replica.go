package config

import "cmp"

// Replica is a second copy of the archive's files, in a folder or in a bucket.
type Replica struct {
	Path string `toml:"path"`
	Bucket
}

// Name is what messages call the replica. No two replicas have the same, and it holds no secret.
func (r Replica) Name() string { return cmp.Or(r.Path, r.URL) }

// paths returns the settings that name a file or folder.
func (r *Replica) paths() []*string { return append(r.Bucket.paths(), &r.Path) }

func (r Replica) check(k *checker) {
	k.need(r.Path != "" || r.URL != "", "replica.path", "is needed, or else the url of a bucket")
	k.need(r.Path == "" || r.Bucket == Bucket{}, "replica.path", "is for a folder, and does not go with the settings of a bucket")
	r.Bucket.check(k, "replica")
}
