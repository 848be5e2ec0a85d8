package daemon

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"os"

	"example.com/archived/internal/check"
	"example.com/archived/internal/pki/ltv"
)

// This file upgrades a file of the caller's, which the archive does not keep.

// UpgradeRequest names a file of the caller's, and the candidates for its detached content.
type UpgradeRequest struct {
	File            string
	Content         []Candidate
	AllowIncomplete bool
}

// Candidate is a file of the caller's that a detached signature may cover.
type Candidate struct {
	Name  string
	Guess bool
}

var upgradeFile = define("upgrade", func(s *session, ctx context.Context, r UpgradeRequest) (result ltv.UpgradeResult, err error) {
	if !s.outsideTSA() { // the built-in root must exist to be trusted
		if _, err := s.roots(); err != nil {
			return result, err
		}
	}
	o, err := s.upgradeOptions()
	if err != nil {
		return result, err
	}
	o.Renew, o.AllowIncomplete = true, r.AllowIncomplete
	for _, c := range r.Content {
		o.Content = append(o.Content, ltv.Content{Name: c.Name, Guess: c.Guess, Open: func() (io.ReadCloser, error) {
			f, _, err := s.caller.Open(contentPrefix + c.Name)
			return f, err
		}})
	}
	f, info, err := s.caller.Open(r.File)
	if err != nil {
		return result, &UsageError{err}
	}
	defer f.Close()
	result, err = check.Upgrade(ctx, s.caller.Output, f, info.Size(), o)
	if err == nil && !result.Changed {
		_, err = io.Copy(s.caller.Output, io.NewSectionReader(f, 0, info.Size()))
	}
	if err == check.ErrNotUpgradable { //nolint:errorlint // returned as it is
		err = usage("%s: %w", r.File, err)
	}
	return result, err
})

// contentPrefix keeps the names of candidates apart from the name of the signature.
const contentPrefix = "\x00"

// Upgrade takes one file of the caller's as far towards archive form as can be done now, or adds
// its next archive time-stamp, with the archive's time-stamp authority and trust. It writes the
// file to w, changed or not. Without content, it looks for that beside the file.
func Upgrade(ctx context.Context, conn *Conn, file string, content []ltv.Content, allowIncomplete bool, w io.Writer) (ltv.UpgradeResult, error) {
	signature, err := check.ContentFile(file)
	if err != nil {
		return ltv.UpgradeResult{}, &UsageError{err}
	}
	if len(content) == 0 {
		var done func()
		content, done = check.ContentBeside(ctx, file)
		defer done()
	}
	request := UpgradeRequest{File: file, AllowIncomplete: allowIncomplete}
	offered := map[string]ltv.Content{file: signature}
	for _, c := range content {
		request.Content, offered[contentPrefix+c.Name] = append(request.Content, Candidate{c.Name, c.Guess}), c
	}
	return upgradeFile.Call(ctx, conn, request, Caller{Output: w, Open: func(name string) (*os.File, fs.FileInfo, error) {
		c, ok := offered[name]
		if !ok {
			return nil, nil, fs.ErrPermission
		}
		r, err := c.Open()
		f, isFile := r.(*os.File)
		if !isFile {
			return nil, nil, cmp.Or(err, fs.ErrInvalid)
		}
		info, err := f.Stat()
		return f, info, err
	}})
}
