package remote

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"example.com/archived/internal/pki"
)

// Folder returns a source that serves the certificates, CRLs and OCSP responses in a folder and
// its subfolders, for sites without a network. Files may have any name, and may be added or
// replaced at any time. Being there makes nothing trusted.
func Folder(dir string) pki.Source { return &folder{dir: dir} }

type folder struct {
	dir string

	mu    sync.Mutex
	files map[string]folderFile
}

type folderFile struct {
	info fs.FileInfo
	data pki.Data
	err  error
}

// read returns all that the folder holds, parsing only the files that have changed. The error
// lists the files that could not be used.
func (f *folder) read() (all pki.Data, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	files := map[string]folderFile{}
	var problems failures
	// The final separator makes the walk follow a folder that is a symbolic link.
	_ = filepath.WalkDir(f.dir+string(filepath.Separator), func(path string, d fs.DirEntry, err error) error {
		if err == nil && (d.IsDir() || strings.HasPrefix(d.Name(), ".")) {
			return nil
		}
		file := folderFile{err: err}
		if err == nil {
			file = f.load(path)
		}
		if files[path] = file; file.err != nil && len(problems) < maxAddresses {
			problems = append(problems, fmt.Errorf("%s: %w", path, file.err))
		}
		all.Certificates = append(all.Certificates, file.data.Certificates...)
		all.CRLs, all.OCSP = append(all.CRLs, file.data.CRLs...), append(all.OCSP, file.data.OCSP...)
		return nil
	})
	f.files = files
	return all, problems.orNil()
}

func (f *folder) load(path string) folderFile {
	info, err := os.Stat(path)
	if err != nil {
		return folderFile{err: err}
	}
	if old := f.files[path]; old.err == nil && old.info != nil && os.SameFile(old.info, info) &&
		old.info.Size() == info.Size() && old.info.ModTime().Equal(info.ModTime()) {
		return old
	}
	file := folderFile{info: info}
	file.err = readData(path, info, defaultMaxSize, &file.data)
	return file
}

func readData(path string, info fs.FileInfo, limit int64, into *pki.Data) error {
	if !info.Mode().IsRegular() || info.Size() > limit {
		return fmt.Errorf("not a regular file of at most %d bytes", limit)
	}
	raw, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return into.Add(raw)
}

func (f *folder) Issuers(_ context.Context, c *pki.Certificate) ([]*pki.Certificate, error) {
	all, err := f.read()
	found := slices.DeleteFunc(all.Certificates, func(other *pki.Certificate) bool { return !other.Subject.Equal(c.Issuer) })
	if slices.ContainsFunc(found, c.IssuedBy) {
		return found, nil
	}
	return found, err
}

func (f *folder) Status(_ context.Context, c, issuer *pki.Certificate, after time.Time) (pki.Data, error) {
	found, err := f.read()
	found.CRLs = slices.DeleteFunc(found.CRLs, func(l *pki.CRL) bool { return !l.Concerns(c) })
	found.OCSP = slices.DeleteFunc(found.OCSP, func(o *pki.OCSPResponse) bool { return !o.Concerns(c, issuer) })
	if len(found.CRLs)+len(found.OCSP) == 0 {
		return pki.Data{}, err
	}
	// Only certificates that can be, or lead to, a signer of status information go along.
	found.Certificates = slices.DeleteFunc(found.Certificates, func(other *pki.Certificate) bool {
		return !other.IsCA && other.KeyUsage&pki.CRLSign == 0 && !slices.Contains(other.ExtKeyUsage, pki.PurposeOCSP)
	})
	if err != nil && found.Answers(c, issuer, after) == nil {
		err = nil
	}
	return found, err
}
