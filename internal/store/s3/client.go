package s3

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"example.com/archived/config"
	"example.com/archived/internal/store"
)

// tries is how often a request is sent, with growing pauses, before the server counts as unavailable.
const tries = 6

// client speaks to one bucket, in paths of the archive.
type client struct {
	api                 *minio.Core
	url, bucket, prefix string
	pageSize            int
	// ctx ends with hangUp. The calls of store.Files bring none of their own.
	ctx    context.Context
	hangUp func()
}

func dial(settings config.Bucket, pageSize int) (*client, error) {
	server, bucket, prefix, err := settings.Address()
	if err != nil {
		return nil, err
	}
	access, secret, err := settings.Keys()
	if err != nil {
		return nil, err
	}
	transport, err := newTransport(settings)
	if err != nil {
		return nil, err
	}
	api, err := minio.NewCore(server.Host, &minio.Options{
		Creds:        credentials.NewStaticV4(access, secret, ""),
		Secure:       server.Scheme == "https",
		Transport:    wholeAnswers{transport},
		Region:       cmp.Or(settings.Region, s3utils.GetRegionFromURL(*server), "us-east-1"),
		BucketLookup: minio.BucketLookupPath,
		MaxRetries:   tries,
	})
	if err != nil {
		return nil, err
	}
	api.SetS3EnableDualstack(false) // or it would use another host than the one named
	ctx, cancel := context.WithCancel(context.Background())
	return &client{api: api, url: settings.URL, bucket: bucket, prefix: prefix, pageSize: pageSize, ctx: ctx, hangUp: func() {
		cancel()
		transport.CloseIdleConnections()
	}}, nil
}

// lastChance is how long requests may go on after an interrupt.
const lastChance = 3 * time.Second

// hangUpAfter keeps a server that does not answer from holding up the end of the process.
func (c *client) hangUpAfter(interrupt <-chan struct{}) {
	select {
	case <-interrupt:
		time.AfterFunc(lastChance, c.hangUp)
	case <-c.ctx.Done():
	}
}

// unavailable is the error for any answer that says nothing certain about a file. It keeps only the
// text of its cause, which must not pass for the end of a file or for a missing one.
func (c *client) unavailable(err error) error {
	if err == nil {
		return nil
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	cause := err.Error()
	if code := minio.ToErrorResponse(err).Code; code != "" {
		cause = code + ": " + cause
	}
	return fmt.Errorf("%w: %s: %.300s", store.ErrUnavailable, c.url, strings.Join(strings.Fields(cause), " "))
}

// answered reports whether the server gave one of these error codes.
func answered(err error, codes ...string) bool {
	return slices.Contains(codes, minio.ToErrorResponse(err).Code)
}

// refused reports whether the server understood a request and would not do it.
func refused(err error) bool { return minio.ToErrorResponse(err).StatusCode/100 == 4 }

func notExist(path string) error { return &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist} }

// explain turns the failure of a request for one version into fs.ErrNotExist, if a listing confirms
// that. A "404" alone may come from a proxy, or be about the bucket.
func (c *client) explain(err error, path, version string) error {
	if refused(err) {
		if there, listErr := c.versions(path); listErr == nil && !slices.Contains(there, version) {
			return notExist(path)
		}
	}
	if failed(err) {
		return serverFailure{fmt.Errorf("%w, for %s", c.unavailable(err), path)}
	}
	return c.unavailable(err)
}

// listVersions yields, page by page, the versions and delete markers whose paths start with prefix,
// from about the path after on. Those of one path come newest first. Some servers repeat one.
func (c *client) listVersions(prefix, after string) iter.Seq2[minio.ObjectInfo, error] {
	options := minio.ListObjectsOptions{Prefix: c.prefix + prefix, WithVersions: true, Recursive: true, MaxKeys: c.pageSize}
	if after != "" {
		options.StartAfter = c.prefix + after
	}
	return func(yield func(minio.ObjectInfo, error) bool) {
		for info := range c.api.ListObjectsIter(c.ctx, c.bucket, options) {
			info.Key = strings.TrimPrefix(info.Key, c.prefix)
			if !yield(info, c.unavailable(info.Err)) || info.Err != nil {
				return
			}
		}
		if err := c.ctx.Err(); err != nil { // on which the listing just ends
			yield(minio.ObjectInfo{}, c.unavailable(err))
		}
	}
}

// history returns the ids of a path's versions, oldest first, and of its delete markers.
func (c *client) history(path string) (versions, markers []string, err error) {
	for info, err := range c.listVersions(path, "") {
		switch {
		case err != nil:
			return nil, nil, err
		case info.Key != path:
		case info.IsDeleteMarker:
			markers = append(markers, info.VersionID)
		default:
			versions = append(versions, info.VersionID)
		}
	}
	slices.Reverse(versions)
	return slices.Compact(versions), markers, nil
}

func (c *client) versions(path string) ([]string, error) {
	versions, _, err := c.history(path)
	return versions, err
}

func (c *client) stat(path, version string) (minio.ObjectInfo, error) {
	info, err := c.api.StatObject(c.ctx, c.bucket, c.prefix+path, minio.StatObjectOptions{VersionID: version})
	return info, c.explain(err, path, version)
}
