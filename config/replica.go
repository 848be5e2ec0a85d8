package config

// Replica is a second copy of the archive's files.
type Replica struct {
	Path string `toml:"path"`
}

// Name is what messages call the replica. No two replicas have the same, and it holds no secret.
func (r Replica) Name() string { return r.Path }

// paths returns the settings that name a file or folder.
func (r *Replica) paths() []*string { return []*string{&r.Path} }

func (r Replica) check(k *checker) {
	k.need(r.Path != "", "replica.path", "is needed")
}
