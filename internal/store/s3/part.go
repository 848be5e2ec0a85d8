package s3

import (
	"bytes"
	"crypto/md5" // for Content-MD5, the one upload checksum that every server checks
	"encoding/base64"
	"errors"
	"hash"
	"io"
	"os"

	"github.com/minio/minio-go/v7"
)

// inMemory is the size up to which a part is not written to disk.
const inMemory = 1 << 20

// A part is the body of one request, kept so that it can be sent again.
type part struct {
	dir      string // for spill
	data     []byte
	spill    *os.File
	size     int64
	checksum hash.Hash
}

func newPart(dir string) *part { return &part{dir: dir, checksum: md5.New()} }

// partOf returns a part that needs no release.
func partOf(data []byte) *part {
	p := &part{data: data, size: int64(len(data)), checksum: md5.New()}
	p.checksum.Write(data)
	return p
}

func (p *part) write(data []byte) (err error) {
	p.checksum.Write(data)
	if p.size += int64(len(data)); p.size <= inMemory {
		p.data = append(p.data, data...)
		return nil
	}
	if p.spill == nil {
		if p.spill, err = os.CreateTemp(p.dir, "part-"); err != nil {
			return err
		}
		_, err = p.spill.Write(p.data)
		if p.data, err = nil, errors.Join(err, os.Remove(p.spill.Name())); err != nil {
			return err
		}
	}
	_, err = p.spill.Write(data)
	return err
}

func (p *part) reader() io.Reader {
	if p.spill != nil {
		return io.NewSectionReader(p.spill, 0, p.size)
	}
	return bytes.NewReader(p.data)
}

func (p *part) contentMD5() string { return base64.StdEncoding.EncodeToString(p.checksum.Sum(nil)) }

func (p *part) release() {
	if p.data = nil; p.spill != nil {
		_ = p.spill.Close() // it has no name
	}
}

// put sends a whole file, and returns its version id or the server's own error.
func (c *client) put(path string, p *part, options minio.PutObjectOptions) (string, error) {
	options.DisableContentSha256 = true // the signature covers Content-MD5
	info, err := c.api.PutObject(c.ctx, c.bucket, c.prefix+path, p.reader(), p.size, p.contentMD5(), "", options)
	return info.VersionID, err
}
