package web

import (
	"context"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"os"
	"time"

	"example.com/archived/internal/check"
	"example.com/archived/internal/pki/ltv"
)

const (
	maxParts = 32
	// checkTimeout limits one check, from the first byte of the upload to the verdict.
	checkTimeout = 30 * time.Minute
)

// upload is a file to check. Its parts lie in files without a name, so nothing of it outlasts the request.
type upload struct {
	*request
	options check.Options
	name    string
	file    *io.SectionReader
	opened  []*os.File
}

func checkUpload(r *request) (*check.Report, error) {
	end, err := r.server.limits.beginTransfer()
	if err != nil {
		return nil, err
	}
	defer end()
	ctx, cancel := context.WithTimeout(r.Context(), checkTimeout)
	defer cancel()
	u := &upload{request: r}
	defer func() {
		for _, f := range u.opened {
			f.Close()
		}
	}()
	if u.options, err = r.site.archive.CheckOptions(); err != nil {
		return nil, err
	}
	if err := u.receive(ctx); err != nil {
		return nil, err
	}
	report := check.Reader(ctx, u.name, u.file, u.file.Size(), u.options)
	return &report, report.Err
}

func (u *upload) receive(ctx context.Context) error {
	for range maxParts {
		part, err := u.parts.NextPart()
		switch {
		case err == io.EOF && u.file == nil: // a wrapped EOF is a body that broke off
			return errBadRequest.because(`the upload has no part named "file"`)
		case err == io.EOF:
			return nil
		case err != nil:
			return unreadable(err)
		}
		if err := u.take(ctx, part); err != nil {
			return err
		}
	}
	return errBadRequest.because("the upload has too many parts")
}

func (u *upload) take(ctx context.Context, part *multipart.Part) (err error) {
	switch name := part.FormName(); {
	case name == "file" && u.file == nil:
		u.name = part.FileName()
		u.file, err = u.keep(ctx, part)
	case name == "content":
		var content *io.SectionReader
		// A browser sends an empty part for a field in which no file was chosen.
		if content, err = u.keep(ctx, part); err == nil && (part.FileName() != "" || content.Size() > 0) {
			u.options.Content = append(u.options.Content, ltv.Content{Name: part.FileName(), Open: func() (io.ReadCloser, error) {
				return io.NopCloser(io.NewSectionReader(content, 0, content.Size())), nil
			}})
		}
	case name == "ignore_policy":
		var value string
		if value, err = shortValue(part); err == nil {
			u.options.IgnorePolicy, err = flag(name, value)
		}
	default:
		err = errBadRequest.because(`an upload has one "file", and may have "content" and "ignore_policy"`)
	}
	return err
}

// keep copies a part to disk, for as long as it keeps coming.
func (u *upload) keep(ctx context.Context, part io.Reader) (*io.SectionReader, error) {
	f, err := u.site.archive.Scratch()
	if err != nil {
		return nil, err
	}
	u.opened = append(u.opened, f)
	piece := make([]byte, 256<<10)
	for size := int64(0); ctx.Err() == nil; {
		_ = http.NewResponseController(u.w).SetReadDeadline(u.server.now().Add(stallTimeout))
		n, readErr := io.ReadFull(part, piece)
		if _, err := f.Write(piece[:n]); err != nil {
			return nil, err
		}
		// If the body broke off instead, the search for the next part says so.
		if size += int64(n); errors.Is(readErr, io.EOF) || errors.Is(readErr, io.ErrUnexpectedEOF) {
			return io.NewSectionReader(f, 0, size), nil
		}
		if readErr != nil {
			return nil, unreadable(readErr)
		}
	}
	return nil, ctx.Err()
}
