package config

import "cmp"

// Replica is a second copy of the archive's files, in a folder or in a bucket.
type Replica struct {
	Path string `toml:"path"`
	// Keys is nil unless it is set; see CopiesKeys.
	Keys *bool `toml:"keys"`
	Bucket
}

// CopiesKeys reports whether the replica gets the built-in authority's private keys. Unless the
// settings say otherwise a folder does, and a bucket, which others run, does not.
func (r Replica) CopiesKeys() bool {
	if r.Keys != nil {
		return *r.Keys
	}
	return r.URL == ""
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
