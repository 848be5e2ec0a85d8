package replica

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"path"
	"slices"

	"example.com/archived/config"
	"example.com/archived/internal/authority"
	"example.com/archived/internal/integrity"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

// Loose files are those that recovery needs and the journal does not record: FORMAT, the keys, the
// trust data and the settings. Each kind has its own way to show that a copy is sound.

const (
	registerFile = store.TrustDir + "/register.json"
	// maxLoose is above the largest trusted list that can be fetched.
	maxLoose = 2 << 30
)

func sound(file string, data []byte) bool {
	dir, name := path.Split(file)
	switch {
	case file == store.FormatFile:
		return true // it is only ever compared with what it should be
	case file == store.SettingsFile:
		_, err := config.Parse("/"+file, data)
		return err == nil
	case file == registerFile:
		return json.Valid(data)
	case dir == store.KeysDir+"/":
		return authority.SoundFile(name, data)
	}
	return (dir == store.TrustDir+"/" || dir == config.PortableDir+"/") && name == hex.EncodeToString(pki.SHA256.Sum(data))
}

// readLoose returns nil, and why, for a file that is not sound.
func readLoose(files store.Files, file string) ([]byte, integrity.Fault, error) {
	switch data, err := store.ReadFile(files, file, maxLoose); {
	case ends(err):
		return nil, "", err
	case err != nil:
		return nil, integrity.FaultOf(err), nil
	case !sound(file, data):
		return nil, integrity.Changed, nil
	default:
		return data, "", nil
	}
}

// mendLoose copies those of the files that are sound in one copy and not in the other.
func mendLoose(from source, to store.Files, files []string) (mended []Finding, _ error) {
	for _, file := range files {
		_, fault, err := readLoose(to, file)
		var data []byte
		if fault != "" {
			data, _, err = readLoose(from, file)
		}
		if data != nil {
			f := Finding{Path: file, Fault: fault, From: from.name}
			if f.Aside, err = to.Restore(file, bytes.NewReader(data)); err == nil {
				mended = append(mended, f)
			}
		}
		if err != nil {
			return mended, err
		}
	}
	return mended, nil
}

// looseFiles returns the keys, and the trust data that the register names.
func looseFiles(files store.Files, register []byte, secrets bool) ([]string, error) {
	keys, err := list(files, store.KeysDir)
	if err != nil {
		return nil, err
	}
	held, err := list(files, store.TrustDir)
	return slices.Concat(
		slices.DeleteFunc(keys, func(file string) bool { return !secrets && authority.SecretFile(file) }),
		slices.DeleteFunc(held, func(file string) bool { return !registered(register, file) }),
	), err
}

func registered(register []byte, file string) bool {
	return bytes.Contains(register, []byte(`"`+path.Base(file)+`"`))
}

// giveLoose brings a replica's loose files up to date, if any has changed since it last did.
func (s *Set) giveLoose(v *visit) error {
	own := source{s.Dir, store.DiskAt(s.Dir)}
	register, _, _ := readLoose(own, registerFile)
	files, err := looseFiles(own, register, v.CopiesKeys())
	if err != nil {
		return err
	}
	// Settings that cannot be read now are reported by whatever uses them; the replica keeps its own.
	settings, named, _ := s.Settings()
	version := hex.EncodeToString(pki.SHA256.Sum(fmt.Appendf(nil, "%q %q %q", files, register, settings)))
	if v.State().Loose == version {
		return nil
	}
	if _, err := replace(v, store.FormatFile, s.Format.Text()); err != nil {
		return err
	}
	if _, err := mendLoose(own, v, files); err != nil {
		return err
	}
	for _, file := range slices.Sorted(maps.Keys(named)) {
		if _, err := replace(v, file, named[file]); err != nil {
			return err
		}
	}
	if _, err := replace(v, store.SettingsFile, settings); err != nil {
		return err
	}
	if err := giveRegister(v, register); err != nil {
		return err
	}
	v.change(func(state *State) { state.Loose = version })
	return nil
}

// replace gives a file new content, unless that is nil or it has it already.
func replace(files store.Files, file string, data []byte) (aside string, err error) {
	if old, _, err := readLoose(files, file); data == nil || err != nil || bytes.Equal(old, data) {
		return "", err
	}
	return files.Restore(file, bytes.NewReader(data))
}

// giveRegister also drops the trust data that is no longer in force, which changes several times a
// day and is kept among the documents.
func giveRegister(files store.Files, register []byte) error {
	aside, err := replace(files, registerFile, register)
	if err != nil || aside == "" {
		return err
	}
	held, err := list(files, store.TrustDir)
	for _, file := range append(held, aside) {
		if file != registerFile && !registered(register, file) {
			_ = files.Remove(file) // one that stays does no harm
		}
	}
	return err
}

// takeLoose mends the archive's loose files from a replica. Only a recovery takes its settings.
func (s *Set) takeLoose(from source) ([]Finding, error) {
	own := store.DiskAt(s.Dir)
	mended, err := mendLoose(from, own, []string{registerFile})
	if err != nil {
		return mended, err
	}
	register, _, _ := readLoose(own, registerFile)
	files, err := looseFiles(from, register, true)
	if err == nil && s.recovering {
		var named []string
		named, err = list(from, config.PortableDir)
		files = slices.Concat(files, named)
	}
	if err != nil {
		return mended, err
	}
	more, err := mendLoose(from, own, files)
	return append(mended, more...), err
}
