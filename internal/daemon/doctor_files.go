package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"example.com/archived/config"
	"example.com/archived/internal/card"
	"example.com/archived/internal/osfile"
	"example.com/archived/internal/store"
)

// This file has the doctor's checks of this machine's files, folders and disk.

const mendFile = "correct the path, or put the right file there and let the archive's user read it"

func (d *doctor) settingsFile() string {
	return resolve(cmp.Or(d.ConfigFile, d.path(store.SettingsFile)))
}

// checkSettings finds the mistakes that reading the settings cannot, and that no other check meets.
func (d *doctor) checkSettings(context.Context) {
	c := d.settings
	d.failed(d.watchesApart(c), "choose another folder")
	for _, f := range [][2]string{{"fetch.folder", c.Fetch.Folder}, {"upgrade.schemas", c.Upgrade.Schemas}} {
		if _, err := os.ReadDir(f[1]); f[1] != "" && err != nil {
			d.find(Failed, "make the folder, or correct the path", "%s: %v", f[0], err)
		}
	}
	if file := c.Cards.KeyFile; file != "" {
		data, err := config.ReadFile(file)
		if err == nil {
			_, err = card.ParseKeys(data)
		}
		d.failed(under("cards.key_file", err), mendFile)
	}
	if h := c.HTTP; h.Listen != "" && h.CertFile != "" {
		if pair, err := config.ReadKeyPair(h.CertFile, h.KeyFile); !d.failed(under("http.cert_file", err), mendFile) {
			d.checkEnd("the certificate of the web console", pair.Leaf.NotAfter, tlsNotice, "replace it, and reload the service")
		}
	}
	if _, err := os.Stat(d.settingsFile()); err != nil {
		d.passIfQuiet("there is no settings file, so the defaults hold")
	}
	d.passIfQuiet("%s has no mistake", d.settingsFile())
}

// under names the setting that an error, if any, is about.
func under(key string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", key, err)
}

// tlsNotice is how long before its end a TLS certificate is warned of.
const tlsNotice = 14 * 24 * time.Hour

// checkEnd reports something that has ended, or does within notice.
func (d *doctor) checkEnd(what string, end time.Time, notice time.Duration, advice string) {
	switch now := d.now(); {
	case now.After(end):
		d.find(Failed, advice, "%s ended on %s", what, end.Format(time.DateOnly))
	case now.Add(notice).After(end):
		d.find(Warned, advice, "%s ends on %s", what, end.Format(time.DateOnly))
	}
}

func userName(uid int) string {
	if u, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		return u.Username
	}
	return strconv.Itoa(uid)
}

const (
	readFolder  = unix.R_OK | unix.X_OK
	writeFolder = readFolder | unix.W_OK
)

// canUse reports whether this process has the given access, and if not, says why.
func (d *doctor) canUse(what, path string, access uint32) bool {
	err, me, verb := unix.Access(path, access), userName(os.Getuid()), "read"
	if access&unix.W_OK != 0 {
		verb = "read and write"
	}
	advice := fmt.Sprintf("let the user %s %s it and pass through the folders above it", me, verb)
	switch {
	case err == nil:
		return true
	case errors.Is(err, syscall.EROFS):
		advice = "mount it for writing; under systemd, add ReadWritePaths=" + path + " with `systemctl edit archived`"
	case errors.Is(err, fs.ErrNotExist):
		advice = "make or mount it, or correct the path; under systemd the service sees neither /home nor the machine's /tmp"
	case within(path, d.Dir):
		advice = fmt.Sprintf("give it back to the archive's user: chown -R %s %s; chmod -R u+rwX %[2]s", me, path)
	}
	d.find(Failed, advice, "the user %s cannot %s %s %s: %v", me, verb, what, path, err)
	return false
}

// tooOpen reports a file that has one of the given permissions.
func (d *doctor) tooOpen(outcome Outcome, path string, bits fs.FileMode, chmod, danger string) {
	if info, err := os.Stat(path); err == nil && info.Mode()&bits != 0 {
		d.find(outcome, "chmod "+chmod+" "+path, "%s has mode %04o, so %s", path, info.Mode().Perm(), danger)
	}
}

func (d *doctor) checkPermissions(context.Context) {
	const othersWrite, othersRead, notOwner = 0o002, 0o004, 0o077
	if _, err := os.Stat(d.Dir); err != nil {
		d.canUse("the folder", nearest(d.Dir), writeFolder)
	} else if d.canUse("the archive", d.Dir, writeFolder) {
		d.tooOpen(Failed, d.Dir, othersWrite, "o-w", "anybody can replace what is in it")
		entries, _ := os.ReadDir(d.Dir)
		for _, e := range entries {
			if name := e.Name(); store.Reserved(name) && name != store.SettingsFile {
				d.checkOwnEntry(d.path(name), e.IsDir())
			}
		}
	}
	keys, _ := os.ReadDir(d.path(store.KeysDir))
	d.tooOpen(Failed, d.path(store.KeysDir), notOwner, "700", "others can reach the archive's private keys")
	for _, key := range keys {
		if path := d.path(store.KeysDir, key.Name()); d.canUse("the key file", path, unix.R_OK) && filepath.Ext(path) == ".key" {
			d.tooOpen(Failed, path, notOwner, "600", "others can read a private key")
		}
	}
	d.tooOpen(Failed, d.settingsFile(), othersWrite, "o-w", "anybody can change whom the archive trusts")
	for _, secret := range d.settings.Secrets() {
		d.tooOpen(Warned, secret, othersRead|othersWrite, "o-rwx", "the secret in it is open to all who reach its folder")
	}
	d.passIfQuiet("the user %s can use the archive, and its keys and secrets are closed to others", userName(os.Getuid()))
}

// checkOwnEntry looks at one of the names at the top of the archive, and at the folders just below:
// that is where a command run by another user leaves what the service cannot write to.
func (d *doctor) checkOwnEntry(path string, folder bool) {
	access := uint32(unix.R_OK)
	if folder {
		access = writeFolder
	} else if filepath.Ext(path) == ".db" {
		access |= unix.W_OK
	}
	if !d.canUse("its own", path, access) {
		return
	}
	d.tooOpen(Failed, path, 0o002, "o-w", "anybody can change it")
	below, _ := os.ReadDir(path)
	for _, e := range below {
		if inner := filepath.Join(path, e.Name()); e.IsDir() && filepath.Base(path) != "tmp" && !d.canUse("its own", inner, writeFolder) {
			return
		}
	}
}

// nearest returns path, or the nearest folder above it that is there.
func nearest(path string) string {
	for ; path != filepath.Dir(path); path = filepath.Dir(path) {
		if _, err := os.Stat(path); err == nil {
			break
		}
	}
	return path
}

func (d *doctor) checkFolders(context.Context) {
	inbox := d.path(store.InboxDir)
	if _, err := os.Lstat(inbox); errors.Is(err, fs.ErrNotExist) {
		d.pass("the service will make the inbox %s", inbox)
	} else {
		d.checkWatched("the inbox", config.Watch{Path: inbox, Move: true})
	}
	for _, watch := range d.settings.Watch {
		d.checkWatched("the watched folder", watch)
	}
}

func (d *doctor) checkWatched(what string, watch config.Watch) {
	access, done := uint32(readFolder), "read"
	if watch.Move {
		access, done = writeFolder, "read and emptied"
	}
	if info, err := os.Stat(watch.Path); err == nil && !info.IsDir() {
		d.find(Failed, "name a folder", "%s %s is a file", what, watch.Path)
	} else if d.canUse(what, watch.Path, access) {
		d.pass("%s %s can be %s", what, watch.Path, done)
	}
}

// lowSpace is the room for new documents below which a disk is warned of, or a twentieth of a small one.
const lowSpace = 5 << 30

func (d *doctor) checkSpace(context.Context) {
	totals, _ := d.store.Totals() // without an index, the reserve is that of an empty archive
	room, err := store.RoomOf(nearest(d.Dir), totals, d.settings.Intake.ReserveMiB)
	const advice = "free some space or enlarge the disk; intake goes on by itself"
	switch spare := room.Free - room.Reserve; {
	case d.failed(err, "see whether the archive's disk is mounted and sound"):
	case room.ReadOnly != "":
		d.find(Failed, "mount it for writing, after the kernel's log has told why it is not", "%s", room.ReadOnly)
	case room.Total == 0:
		d.find(Skipped, "watch it by other means", "the file system at %s does not tell its free space", osfile.MountPoint(d.Dir))
	case d.failed(room.Fits(0), advice):
	case spare < min(lowSpace, room.Total/20):
		d.find(Warned, advice, "the disk at %s has only %d MiB left for new documents", room.Disk, spare>>20)
	default:
		d.pass("the disk at %s has %d MiB for new documents, besides %d MiB kept for renewal", room.Disk, spare>>20, room.Reserve>>20)
	}
}
