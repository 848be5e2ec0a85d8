//go:build pinned

// Package pinned keeps the versions of libraries that no package imports yet.
package pinned

import (
	_ "github.com/BurntSushi/toml"
	_ "github.com/ProtonMail/go-crypto/brainpool"
	_ "github.com/beevik/etree"
	_ "github.com/coreos/go-systemd/v22/daemon"
	_ "github.com/digitorus/timestamp"
	_ "github.com/fsnotify/fsnotify"
	_ "github.com/robfig/cron/v3"
	_ "github.com/rogpeppe/go-internal/testscript"
	_ "github.com/schollz/progressbar/v3"
	_ "github.com/spf13/cobra"
	_ "go.etcd.io/bbolt"
	_ "golang.org/x/crypto/ocsp"
	_ "golang.org/x/sync/errgroup"
	_ "golang.org/x/sys/unix"
	_ "golang.org/x/term"
	_ "golang.org/x/text/encoding/ianaindex"
	_ "pgregory.net/rapid"
	_ "software.sslmate.com/src/go-pkcs12"
)
