// Package s3test runs a real S3 server on loopback for tests: versitygw, or MinIO with
// ARCHIVED_S3=minio. Start with [Start].
package s3test

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"example.com/archived/config"
	"example.com/archived/internal/testenv"
)

const accessKey, secretKey = "test-access-key", "test-secret-key"

// Server is a running S3 server.
type Server struct {
	// Address is its host and port.
	Address string
	// Client has all rights.
	Client *minio.Client

	dir     string
	isMinIO bool
	buckets atomic.Int64
}

// Start starts a server that ends with the test. Without its program on the PATH it skips the test.
func Start(t testing.TB) *Server {
	t.Helper()
	name := cmp.Or(os.Getenv("ARCHIVED_S3"), "versitygw")
	if name != "versitygw" && name != "minio" {
		t.Fatalf("ARCHIVED_S3 is %q, and neither versitygw nor minio", name)
	}
	program := testenv.Program(t, name)
	s := &Server{dir: t.TempDir(), isMinIO: name == "minio"}
	check(t, os.Mkdir(filepath.Join(s.dir, "data"), 0o750))
	check(t, os.Mkdir(filepath.Join(s.dir, "versions"), 0o750))
	check(t, os.WriteFile(filepath.Join(s.dir, "access"), []byte(accessKey+"\n"), 0o600))
	check(t, os.WriteFile(filepath.Join(s.dir, "secret"), []byte(secretKey+"\n"), 0o600))
	for range 3 { // another process may take the port first
		if s.run(t, program) {
			var err error
			s.Client, err = minio.New(s.Address, &minio.Options{Creds: credentials.NewStaticV4(accessKey, secretKey, ""), Region: "us-east-1"})
			check(t, err)
			return s
		}
	}
	log, _ := os.ReadFile(filepath.Join(s.dir, "log"))
	t.Fatalf("%s did not start:\n%s", name, log)
	return nil
}

func (s *Server) command(ctx context.Context, program string) *exec.Cmd {
	data := filepath.Join(s.dir, "data")
	if s.isMinIO {
		cmd := exec.CommandContext(ctx, program, "server", "--address", s.Address, "--quiet", data)
		// MINIO_CI_CD lets it use the system's disk, and little memory.
		cmd.Env = []string{"HOME=" + s.dir, "MINIO_ROOT_USER=" + accessKey, "MINIO_ROOT_PASSWORD=" + secretKey, "MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CI_CD=1"}
		return cmd
	}
	cmd := exec.CommandContext(ctx, program, "--port", s.Address, "--quiet", "--keep-alive", "posix", "--versioning-dir", filepath.Join(s.dir, "versions"), data)
	cmd.Env = []string{"ROOT_ACCESS_KEY=" + accessKey, "ROOT_SECRET_KEY=" + secretKey}
	return cmd
}

func (s *Server) run(t testing.TB, program string) bool {
	free, err := (&net.ListenConfig{}).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check(t, err)
	s.Address = free.Addr().String()
	check(t, free.Close())
	log, err := os.Create(filepath.Join(s.dir, "log"))
	check(t, err)
	defer log.Close()
	// Not the test's context, which ends before the clean-ups that still need the server.
	ctx, stop := context.WithCancel(context.Background())
	cmd := s.command(ctx, program)
	cmd.Stdout, cmd.Stderr = log, log
	check(t, cmd.Start())
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(ended)
	}()
	t.Cleanup(func() {
		stop()
		<-ended
	})
	for range 3000 {
		select {
		case <-ended:
			return false
		case <-time.After(20 * time.Millisecond):
		}
		if conn, err := (&net.Dialer{}).DialContext(ctx, "tcp", s.Address); err == nil {
			return conn.Close() == nil
		}
	}
	return false
}

// Bucket is a bucket on a Server, with the settings that reach it.
type Bucket struct {
	config.Bucket
	Name   string
	server *Server
}

// Plain makes a bucket without versioning.
func (s *Server) Plain(t testing.TB) Bucket { return s.make(t, false) }

// Versioned makes a bucket with versioning and no Object Lock.
func (s *Server) Versioned(t testing.TB) Bucket {
	b := s.make(t, false)
	check(t, s.Client.EnableVersioning(t.Context(), b.Name))
	return b
}

// Locked makes a bucket with Object Lock, whose settings ask for compliance locks of that period.
func (s *Server) Locked(t testing.TB, period time.Duration) Bucket {
	b := s.make(t, true)
	b.Lock, b.LockPeriod = "compliance", config.Duration(period)
	return b
}

func (s *Server) make(t testing.TB, lock bool) Bucket {
	name := fmt.Sprintf("bucket-%d", s.buckets.Add(1))
	check(t, s.Client.MakeBucket(t.Context(), name, minio.MakeBucketOptions{ObjectLocking: lock}))
	return Bucket{Name: name, server: s, Bucket: config.Bucket{
		URL:           "http://" + s.Address + "/" + name,
		AccessKeyFile: filepath.Join(s.dir, "access"),
		SecretKeyFile: filepath.Join(s.dir, "secret"),
	}}
}

// TOML returns the lines that follow [storage] or [[replica]].
func (b Bucket) TOML() string {
	text := fmt.Sprintf("url = %q\naccess_key_file = %q\nsecret_key_file = %q\n", b.URL, b.AccessKeyFile, b.SecretKeyFile)
	if b.Lock != "" {
		text += fmt.Sprintf("lock = %q\nlock_period = %q\n", b.Lock, b.LockPeriod.Std())
	}
	return text
}

// Overwrite puts a newer version over a key, as anyone with the bucket's keys can.
func (b Bucket) Overwrite(t testing.TB, key, content string) (version string) {
	t.Helper()
	info, err := b.server.Client.PutObject(t.Context(), b.Name, key, strings.NewReader(content), int64(len(content)), minio.PutObjectOptions{})
	check(t, err)
	return info.VersionID
}

// Delete deletes a version, or without one puts a delete marker over the key.
func (b Bucket) Delete(t testing.TB, key, version string) error {
	return b.server.Client.RemoveObject(t.Context(), b.Name, key, minio.RemoveObjectOptions{VersionID: version})
}

// Versions lists the versions and delete markers below a prefix.
func (b Bucket) Versions(t testing.TB, prefix string) (all []minio.ObjectInfo) {
	t.Helper()
	for info := range b.server.Client.ListObjectsIter(t.Context(), b.Name, minio.ListObjectsOptions{Prefix: prefix, Recursive: true, WithVersions: true}) {
		check(t, info.Err)
		all = append(all, info)
	}
	return all
}

// Download copies the newest version of every key into a folder, as any S3 tool would.
func (b Bucket) Download(t testing.TB, dir string) {
	t.Helper()
	for info := range b.server.Client.ListObjectsIter(t.Context(), b.Name, minio.ListObjectsOptions{Recursive: true}) {
		check(t, info.Err)
		check(t, b.server.Client.FGetObject(t.Context(), b.Name, info.Key, filepath.Join(dir, info.Key), minio.GetObjectOptions{}))
	}
}

// NoticesRot reports whether the server fails on a rotten version, and does not hand it out.
func (b Bucket) NoticesRot() bool { return b.server.isMinIO }

// Rot changes the last byte of a small key's only version on the server's own disk.
func (b Bucket) Rot(t testing.TB, key string) {
	t.Helper()
	path := filepath.Join(b.server.dir, "data", b.Name, key)
	if b.server.isMinIO {
		path = filepath.Join(path, "xl.meta") // which ends with the content
	}
	data, err := os.ReadFile(path)
	check(t, err)
	data[len(data)-1] ^= 1
	check(t, os.WriteFile(path, data, 0o600))
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
