package daemon

import (
	"os"
	"sync"

	"example.com/archived/internal/store"
	"example.com/archived/internal/upgrade"
)

// thisBuild tells one program file from the next, also between builds with no version.
var thisBuild = sync.OnceValue(func() string {
	path, _ := os.Executable()
	info, err := os.Stat(path)
	if err != nil {
		return "unknown"
	}
	return fingerprint(info.Size(), info.ModTime().Unix())
})

func (a *archive) markers() upgrade.Markers {
	return upgrade.Markers{Dir: a.path(store.CacheDir, "reading"), Build: thisBuild()}
}
