package store

import (
	"crypto/rand"
	"os"
	"path/filepath"

	"example.com/archived/internal/osfile"
)

// Witness puts an empty file with a new name into the folder whose lock the caller holds, and
// returns its path there. Whoever can open it sees this very folder as it is now, not a copy or a
// snapshot. One that is not removed goes with the next [OpenDisk].
func Witness(root string) (path string, remove func(), err error) {
	path = tmpDir + "/witness-" + rand.Text()
	file := filepath.Join(root, path)
	if err = osfile.MkdirAll(filepath.Dir(file), dirMode); err == nil {
		err = os.WriteFile(file, nil, fileMode)
	}
	return path, func() { _ = os.Remove(file) }, err
}
