package s3

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/minio/minio-go/v7"
)

const (
	// Parts double in size after every so many, so that the 10,000 of one upload hold over 4 TiB.
	firstPartSize = 16 << 20
	partsPerSize  = 1250
	// tokenKey is the metadata by which a version is known again: its batch's id, and a random text.
	tokenKey = "Archived-Upload"
)

// An upload sends one file of a batch in the background, to its final key but without a lock.
type upload struct {
	batch  *batch
	token  string
	digest hash.Hash
	part   *part // being filled; nil once closed
	// id is set once the file has outgrown one part.
	id      string
	started int
	sending sync.WaitGroup
	// done is closed when stored and err are final.
	done chan struct{}

	mu    sync.Mutex
	parts []minio.CompletePart
	stored
	err error
}

func newUpload(b *batch, path string) *upload {
	return &upload{batch: b, token: b.id + "-" + rand.Text(), digest: sha256.New(), part: newPart(b.bucket.dir), done: make(chan struct{}), stored: stored{Path: path}}
}

// fail keeps the first error, and returns it.
func (u *upload) fail(err error) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.err = cmp.Or(u.err, err)
	u.batch.noteFailure(err)
	return u.err
}

func (u *upload) options() minio.PutObjectOptions {
	return minio.PutObjectOptions{UserMetadata: map[string]string{tokenKey: u.token}}
}

func (u *upload) Write(data []byte) (n int, err error) {
	if u.part == nil {
		return 0, fs.ErrClosed
	}
	for n < len(data) && err == nil {
		room := cmp.Or(u.batch.bucket.options.partSize, firstPartSize)<<(u.started/partsPerSize) - u.part.size
		if room == 0 {
			err = u.sendPart()
			continue
		}
		piece := data[n : n+int(min(room, int64(len(data)-n)))]
		u.digest.Write(piece)
		if err = u.part.write(piece); err == nil {
			n += len(piece)
		}
	}
	return n, u.fail(err)
}

// sendPart starts to send the current part, as soon as a slot is free.
func (u *upload) sendPart() (err error) {
	b := u.batch.bucket
	if u.id == "" {
		if u.id, err = b.api.NewMultipartUpload(b.ctx, b.bucket, b.prefix+u.Path, u.options()); err != nil {
			return b.unavailable(err)
		}
		if err := u.batch.log.add(logLine{Path: u.Path, Multipart: u.id}); err != nil {
			return err
		}
	}
	u.started++
	p, number := u.part, u.started
	u.part = newPart(b.dir)
	b.slots <- struct{}{}
	u.sending.Go(func() {
		defer func() { <-b.slots }()
		defer p.release()
		sent, err := b.api.PutObjectPart(b.ctx, b.bucket, b.prefix+u.Path, u.id, number, p.reader(), p.size,
			minio.PutObjectPartOptions{Md5Base64: p.contentMD5(), DisableContentSha256: true})
		if u.fail(b.unavailable(err)) == nil {
			u.mu.Lock()
			defer u.mu.Unlock()
			u.parts = append(u.parts, minio.CompletePart{PartNumber: number, ETag: sent.ETag})
		}
	})
	return u.fail(nil)
}

// Close returns before the server has the file. What goes wrong after that, Sync reports.
func (u *upload) Close() error {
	if u.part == nil {
		return fs.ErrClosed
	}
	err := u.fail(nil)
	if err == nil && u.id != "" {
		err = u.fail(u.sendPart())
	}
	u.sending.Wait()
	b, last := u.batch.bucket, u.part
	u.part, u.SHA256 = nil, hex.EncodeToString(u.digest.Sum(nil))
	b.slots <- struct{}{}
	go func() {
		defer close(u.done)
		defer func() { <-b.slots }()
		defer last.release()
		if u.fail(u.batch.failure()) == nil {
			_ = u.fail(u.finish(last))
		}
	}()
	return err
}

// finish makes the file a version of its key. It goes over another version only if that is not
// committed, or in a repair.
func (u *upload) finish(last *part) (err error) {
	b, options := u.batch.bucket, u.options()
	if !u.batch.repair {
		options.SetMatchETagExcept("*")
	}
	if u.Version, err = u.send(last, options); err != nil {
		err = u.sendAgain(last, err)
	}
	if err == nil && (u.Version == "" || u.Version == "null") {
		return fmt.Errorf("%s gave %s no version id; turn the bucket's versioning on", b.url, u.Path)
	}
	return err
}

// sendAgain finds out what a failed write has left, and goes on from there.
func (u *upload) sendAgain(last *part, cause error) error {
	b := u.batch.bucket
	there, markers, err := b.history(u.Path)
	if err != nil || len(there)+len(markers) == 0 {
		return b.unavailable(cause)
	}
	mine, err := b.withToken(u.Path, there, u.token)
	if err != nil {
		return err
	}
	if len(mine) > 0 { // the first try had landed
		u.Version = mine[0]
		return nil
	}
	if !u.batch.repair {
		if err := b.checkNew(u.Path); err != nil {
			return err
		}
	}
	u.Version, err = u.send(last, u.options())
	return b.unavailable(err)
}

func (u *upload) send(last *part, options minio.PutObjectOptions) (string, error) {
	b := u.batch.bucket
	if u.id == "" {
		return b.put(u.Path, last, options)
	}
	slices.SortFunc(u.parts, func(a, b minio.CompletePart) int { return a.PartNumber - b.PartNumber })
	options.UserMetadata = nil // given at the start
	info, err := b.api.CompleteMultipartUpload(b.ctx, b.bucket, b.prefix+u.Path, u.id, u.parts, options)
	if err == nil && info.VersionID == "" { // as some servers answer a retry
		err = errors.New("no version id")
	}
	return info.VersionID, err
}

// withToken returns those of a path's versions whose token starts as given.
func (c *client) withToken(path string, versions []string, token string) (found []string, err error) {
	for _, version := range versions {
		info, err := c.stat(path, version)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		if strings.HasPrefix(info.UserMetadata[tokenKey], token) {
			found = append(found, version)
		}
	}
	return found, nil
}
