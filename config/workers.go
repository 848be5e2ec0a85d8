package config

import (
	"net/url"
	"regexp"
	"strings"
	"time"
)

// Workers names the NATS server over which the archive and its workers share work.
type Workers struct {
	// URL is the server's address; with commas, those of a cluster. Empty means no workers.
	URL string `toml:"url"`
	// Queue is the name of the stream, and the first word of every subject.
	Queue string `toml:"queue"`

	// CAFile replaces the system's roots for this server.
	CAFile         string `toml:"ca_file"`
	Username       string `toml:"username"`
	PasswordFile   string `toml:"password_file"`
	CredsFile      string `toml:"creds_file"`
	NKeyFile       string `toml:"nkey_file"`
	ClientCertFile string `toml:"client_cert_file"`
	ClientKeyFile  string `toml:"client_key_file"`

	// Wait is how long the archive waits for a sign of work before it does the work itself.
	Wait Duration `toml:"wait"`
	// JobFiles and JobMiB limit one job, and MaxJobs those that a run has out at a time.
	JobFiles int   `toml:"job_files"`
	JobMiB   int64 `toml:"job_mib"`
	MaxJobs  int   `toml:"max_jobs"`
}

var defaultWorkers = Workers{Queue: "archived", Wait: Duration(30 * time.Second), JobFiles: 100, JobMiB: 64, MaxJobs: 256}

var queueName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,32}$`)

func (w *Workers) paths() []*string {
	return []*string{&w.CAFile, &w.PasswordFile, &w.CredsFile, &w.NKeyFile, &w.ClientCertFile, &w.ClientKeyFile}
}

func (w Workers) check(k *checker) {
	if w == defaultWorkers {
		return
	}
	for address := range strings.SplitSeq(w.URL, ",") {
		u, err := url.Parse(strings.TrimSpace(address))
		k.need(err == nil && u.Scheme == "tls" && u.Hostname() != "", "workers.url", "must be an address such as tls://nats.example:4222")
		k.need(!strings.Contains(address, "@"), "workers.url", "must not hold a password; use username and password_file")
	}
	ways := 0
	for _, file := range []string{w.PasswordFile, w.CredsFile, w.NKeyFile} {
		if file != "" {
			ways++
		}
	}
	k.need(w.Username == "" || w.PasswordFile != "", "workers.username", "needs a password_file")
	k.need(w.Username != "" || w.PasswordFile == "", "workers.password_file", "needs a username")
	k.need(w.ClientKeyFile == "" || w.ClientCertFile != "", "workers.client_key_file", "needs a client_cert_file")
	k.need(ways > 0 || w.ClientCertFile != "", "workers.url", "needs credentials: username and password_file, creds_file, nkey_file or client_cert_file")
	k.need(ways <= 1, "workers.url", "takes only one of password_file, creds_file and nkey_file")
	k.need(queueName.MatchString(w.Queue), "workers.queue", "must be up to 32 letters, digits, - and _")
	k.need(w.Wait.Std() >= time.Second && w.Wait.Std() <= time.Hour, "workers.wait", "must be from 1s to 1h")
	k.need(w.JobFiles >= 1 && w.JobFiles <= 500, "workers.job_files", "must be from 1 to 500")
	k.need(w.JobMiB >= 1 && w.JobMiB <= 1<<20, "workers.job_mib", "must be from 1 to 1048576")
	k.need(w.MaxJobs >= 1 && w.MaxJobs <= 4096, "workers.max_jobs", "must be from 1 to 4096")
}
