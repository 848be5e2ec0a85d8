package config

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"
)

// Bucket is a place on an S3 server: the archive's storage, or a replica.
type Bucket struct {
	// URL is the server, the bucket and an optional prefix: https://host/bucket/prefix.
	URL    string `toml:"url"`
	Region string `toml:"region"`

	AccessKeyFile string `toml:"access_key_file"`
	AccessKeyEnv  string `toml:"access_key_env"`
	SecretKeyFile string `toml:"secret_key_file"`
	SecretKeyEnv  string `toml:"secret_key_env"`

	// CAFile replaces the system's roots for this server.
	CAFile    string   `toml:"ca_file"`
	AllowHTTP bool     `toml:"allow_http"`
	Timeout   Duration `toml:"timeout"`

	// Lock is the mode of Object Lock: "compliance", "governance", or empty for none.
	Lock       string   `toml:"lock"`
	LockPeriod Duration `toml:"lock_period"`

	// PrivateKeys gives the archive's storage those of the built-in authority. A replica has
	// [Replica.Keys] in its place.
	PrivateKeys bool `toml:"keys"`
}

// maxPrefix leaves room in the 1024 bytes of a key for the longest stored path.
const maxPrefix = 50

var bucketPath = regexp.MustCompile(`^/([a-z0-9][a-z0-9.-]{1,61}[a-z0-9])((?:/[A-Za-z0-9_-][A-Za-z0-9._-]*)*)/?$`)

// Address takes the URL apart. The prefix is empty or ends in a slash.
func (b Bucket) Address() (server *url.URL, bucket, prefix string, err error) {
	u, err := url.Parse(b.URL)
	if err != nil || !isURL(b.URL, "http", "https") || u.RawQuery != "" || u.Fragment != "" {
		return nil, "", "", errors.New("must be an address such as https://s3.example/bucket")
	}
	parts := bucketPath.FindStringSubmatch(u.Path)
	switch {
	case u.User != nil:
		return nil, "", "", errors.New("must not hold a key; use access_key_file and secret_key_file")
	case parts == nil || len(parts[2]) > maxPrefix:
		return nil, "", "", fmt.Errorf("must end in /BUCKET or /BUCKET/PREFIX, with at most %d letters, digits and ._-/ in the prefix", maxPrefix)
	case u.Scheme == "http" && !b.AllowHTTP && !isThisMachine(u.Hostname()):
		return nil, "", "", errors.New("would send documents unencrypted; use https, or set allow_http = true")
	}
	return &url.URL{Scheme: u.Scheme, Host: u.Host}, parts[1], strings.TrimPrefix(parts[2]+"/", "/"), nil
}

func isThisMachine(host string) bool {
	ip, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && ip.IsLoopback()
}

// overlaps reports whether one place is, or lies inside, the other.
func (b Bucket) overlaps(other Bucket) bool {
	one, two := strings.TrimSuffix(b.URL, "/")+"/", strings.TrimSuffix(other.URL, "/")+"/"
	return b.URL != "" && other.URL != "" && (strings.HasPrefix(one, two) || strings.HasPrefix(two, one))
}

// Keys reads the access key and the secret key from where the settings say, and from nowhere else.
func (b Bucket) Keys() (access, secret string, err error) {
	if access, err = readKey(b.AccessKeyFile, b.AccessKeyEnv); err == nil {
		secret, err = readKey(b.SecretKeyFile, b.SecretKeyEnv)
	}
	return access, secret, err
}

func readKey(file, variable string) (key string, err error) {
	source := file
	if file == "" {
		key, source = os.Getenv(variable), "the environment variable "+variable
	} else if key, err = ReadPassword(file); err != nil {
		return "", err
	}
	if key = strings.TrimSpace(key); key == "" || strings.ContainsAny(key, "\r\n") {
		return "", fmt.Errorf("%s must hold the key, on one line", source)
	}
	return key, nil
}

func (b *Bucket) paths() []*string { return []*string{&b.AccessKeyFile, &b.SecretKeyFile, &b.CAFile} }

// check checks a bucket that is set in the named table.
func (b Bucket) check(k *checker, table string) {
	if b == (Bucket{}) {
		return
	}
	if _, _, _, err := b.Address(); err != nil {
		k.need(false, table+".url", err.Error())
	}
	k.need((b.AccessKeyFile == "") != (b.AccessKeyEnv == ""), table+".url", "needs either access_key_file or access_key_env")
	k.need((b.SecretKeyFile == "") != (b.SecretKeyEnv == ""), table+".url", "needs either secret_key_file or secret_key_env")
	k.need(b.Lock == "" || b.Lock == "compliance" || b.Lock == "governance", table+".lock", `must be "compliance" or "governance"`)
	k.need(b.Lock == "" || b.LockPeriod > 0, table+".lock", "needs a lock_period")
	k.need(b.LockPeriod == 0 || b.Lock != "", table+".lock_period", "needs a lock")
	k.need(b.LockPeriod == 0 || b.LockPeriod.Std() >= 2*time.Second && b.LockPeriod <= 100*365*day, table+".lock_period", "must be from 2s to 100y")
}
