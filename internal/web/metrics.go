package web

import (
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"example.com/archived/internal/daemon"
)

func status(r *request) (daemon.Health, error) { return call(r, daemon.Status, false) }

// healthz tells anyone whether there is an alert, and nobody which.
func healthz(r *request) error {
	health, err := status(r)
	if err != nil {
		r.server.log.Error("cannot tell the archive's health", "error", err)
	}
	if err != nil || !health.Healthy {
		return r.writeJSON(http.StatusServiceUnavailable, map[string]string{"status": "attention"})
	}
	return r.writeJSON(http.StatusOK, map[string]string{"status": "ok"})
}

// meters are the metrics of the process itself.
type meters struct {
	*prometheus.Registry
	requests *prometheus.CounterVec
}

func newMeters() *meters {
	m := &meters{prometheus.NewRegistry(), prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "archived_http_requests_total", Help: "Requests answered, by status code.",
	}, []string{"code"})}
	m.MustRegister(m.requests, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *meters) count(next http.Handler) http.Handler {
	return promhttp.InstrumentHandlerCounter(m.requests, next)
}

func metrics(r *request) error {
	health, err := status(r)
	if err != nil {
		return err
	}
	archive := prometheus.NewRegistry()
	if err := archive.Register(samplesOf(health)); err != nil {
		return err
	}
	promhttp.HandlerFor(prometheus.Gatherers{archive, r.server.meters}, promhttp.HandlerOpts{}).ServeHTTP(r.w, r.Request)
	return nil
}

// samples are one reading of an archive's health, as a [prometheus.Collector].
type samples []prometheus.Metric

func (s samples) Describe(chan<- *prometheus.Desc) {}

func (s samples) Collect(out chan<- prometheus.Metric) {
	for _, sample := range s {
		out <- sample
	}
}

// add takes labels as pairs of name and value. By convention only a counter ends in _total.
func (s *samples) add(name, help string, value float64, labels ...string) {
	kind, named := prometheus.GaugeValue, prometheus.Labels{}
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	for pair := range slices.Chunk(labels, 2) {
		named[pair[0]] = strings.ToValidUTF8(pair[1], "?")
	}
	*s = append(*s, prometheus.MustNewConstMetric(prometheus.NewDesc("archived_"+name, help, nil, named), kind, value))
}

func one(yes bool) float64 {
	if yes {
		return 1
	}
	return 0
}

// samplesOf leaves out a time that does not exist, since any number for it would mislead.
func samplesOf(h daemon.Health) (s samples) {
	s.add("healthy", "1 if there is no alert.", one(h.Healthy))
	s.add("rehearsal", "1 if the archive's clock can be set.", one(h.Rehearsal))
	s.add("documents", "Documents in the archive.", float64(h.Documents))
	s.add("stored_bytes", "Size of all documents and their versions.", float64(h.Bytes))
	s.add("unsealed_files", "Documents and versions that no link proves yet.", float64(h.Unsealed))
	s.add("damaged_files", "Stored files that were changed or missing when last read.", float64(h.Damaged))
	s.add("disk_free_bytes", "Free space on the archive's disk.", float64(h.Disk.Free))
	s.add("disk_reserve_bytes", "The part of it that is kept for renewal.", float64(h.Disk.Reserve))
	s.add("chains", "Chains of links.", float64(h.Chains))
	s.add("chains_overdue", "Chains that should have been renewed by now.", float64(h.Overdue))
	s.add("chains_lapsed", "Chains with a lapse on record.", float64(h.Lapsed))
	if h.NextDeadline != nil {
		s.add("next_deadline_seconds", "Time until the nearest deadline; negative once it has passed.", h.NextDeadline.Sub(h.At).Seconds())
	}
	if !h.UnsealedSince.IsZero() {
		s.add("oldest_unsealed_age_seconds", "How long the oldest unsealed file has waited.", h.At.Sub(h.UnsealedSince).Seconds())
	}
	if !h.LastAudit.IsZero() {
		s.add("last_audit_age_seconds", "Time since the last audit of the whole archive.", h.At.Sub(h.LastAudit).Seconds())
	}
	if w := h.Workers; w != nil {
		s.add("workers_active", "Workers that did some of the work last offered.", float64(len(w.Active)))
		s.add("worker_files_total", "Files that workers have read.", float64(w.Files))
		s.add("worker_files_left_total", "Files offered to workers that this machine had to read.", float64(w.Left))
	}
	alerts := map[string]float64{}
	for _, alert := range h.Alerts {
		alerts[alert.Code]++
	}
	for code, n := range alerts {
		s.add("alerts", "Alerts that `archived status` shows, by code.", n, "code", code)
	}
	s.addSources(h)
	s.addCopies(h)
	return s
}

// addSources labels by position too, since two sources can have the same address or title.
func (s *samples) addSources(h daemon.Health) {
	for i, list := range h.TrustedLists {
		labels := []string{"list", list.Title, "position", strconv.Itoa(i + 1)}
		s.add("trusted_list_loaded", "1 if the archive holds the list.", one(list.Loaded), labels...)
		if list.Loaded {
			s.add("trusted_list_age_seconds", "Time since the list was last found to be current.", float64(list.AgeSeconds), labels...)
		}
	}
	for i, tsa := range h.TSAs {
		labels := []string{"tsa", tsa.URL, "position", strconv.Itoa(i + 1)}
		s.add("tsa_up", "0 while the last request to the time-stamp authority stands as failed.", one(tsa.LastError == ""), labels...)
		s.add("tsa_failures_total", "Failed requests to the time-stamp authority.", float64(tsa.Failures), labels...)
		if tsa.Budget > 0 {
			s.add("tsa_budget_used_ratio", "Share of the request budget that is spent.", float64(tsa.Used)/float64(tsa.Budget), labels...)
		}
	}
	for _, folder := range h.Folders {
		s.add("folder_up", "0 while files cannot be taken from the watched folder.", one(folder.Unavailable+folder.Blocked == ""), "folder", folder.Folder)
		s.add("folder_pending_files", "Files on their way in from the watched folder.", float64(folder.Pending), "folder", folder.Folder)
	}
}

func (s *samples) addCopies(h daemon.Health) {
	for _, r := range h.Replicas {
		labels := []string{"replica", r.Name}
		s.add("replica_up", "0 while the replica cannot be brought up to date.", one(r.Problem == nil), labels...)
		s.add("replica_lag_segments", "Journal segments that the replica lacks.", float64(r.Lag), labels...)
		s.add("replica_lag_files", "Documents and versions that the replica lacks.", float64(r.LagFiles), labels...)
		s.add("replica_damaged_files", "Files of the replica that were changed or missing when last read.", float64(r.Damaged), labels...)
	}
	if r := h.Round; r != nil {
		s.add("audit_progress_ratio", "Share of the scheduled audit that is done; 0 between rounds.", r.Progress)
		s.add("audit_period_used_ratio", "Share of its period that the scheduled audit needs.", float64(r.NeedsSeconds)/float64(max(r.PeriodSeconds, 1)))
	}
}
