package config

// Audit says how the service rereads the stored files.
type Audit struct {
	// Period is the time in which every file is read once; zero turns the audit off.
	Period          Duration `toml:"period"`
	MaxMiBPerSecond float64  `toml:"max_mib_per_second"`
}

func (a Audit) check(k *checker) {
	k.need(a.MaxMiBPerSecond >= 0.01 && a.MaxMiBPerSecond <= 1e6, "audit.max_mib_per_second", "must be from 0.01 to 1000000")
}
