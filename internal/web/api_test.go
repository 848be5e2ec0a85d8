package web

import (
	"context"
	"encoding/hex"
	"errors"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/store"
)

func TestSearch(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	signed := signtest.New(t).Attached([]byte("forty euros"))
	o.write("in/4 doubtful.p7m", signed)
	o.write("in/5 forged.p7m", []byte(strings.Replace(string(signed), "forty", "fifty", 1)))
	o.add("1 Žiadosť o štúdium.txt", "2 z\u030ciadost\u030c 2029.txt", "3 zmluva.txt")
	o.serve(loopback + "[upgrade]\nenabled = false")
	documents := decoded[found](o.as(o.auditor, "GET /api/v1/documents", "")).Documents
	o.write("archive/"+documents[2].Path, []byte("changed"))
	o.finish(`{"kind":"audit"}`).is(200, `"fault":"changed"`)
	for query, want := range map[string]string{
		"": "54321", "q=ZIADOST": "21", "q=" + url.QueryEscape("štúdium žiad"): "1", "q=doc-3": "3", "q=nothing": "",
		"q=" + hex.EncodeToString(pki.SHA256.Sum(signed)): "4", "only=invalid": "5", "only=indeterminate": "4", "only=valid": "",
		"only=damaged": "3", "only=damaged&q=ziadost": "", "only=unsealed": "",
		"limit=2": "54 doc-000004", "limit=2&before=doc-4": "32 doc-000002", "limit=2&before=doc-3": "21",
	} {
		page, got := decoded[found](o.as(o.auditor, "GET /api/v1/documents?"+query, "").is(200)), ""
		for _, d := range page.Documents {
			got += d.Name[:1]
		}
		if got = strings.TrimSpace(got + " " + page.Next); got != want {
			t.Errorf("%s finds %q, want %q", query, got, want)
		}
	}
	for _, query := range []string{"limit=0", "limit=1001", "before=3", "only=lost", "q=" + strings.Repeat("x", 301)} {
		o.as(o.auditor, "GET /api/v1/documents?"+query, "").is(400)
	}
	// A forged signature can be well preserved, and the page must tell the two apart.
	body, mediaType := parts("file", o.as(o.auditor, "GET /api/v1/documents/doc-5/export", "").is(200).body)
	o.as(o.auditor, "POST /check", body, "Content-Type", mediaType).is(200, "Their own signatures", `5 forged.p7m</bdi> <span class="chip invalid">`)
	o.as(o.auditor, "GET /api/v1/documents/doc-3/export", "").is(409, `"damaged"`)
	o.ask("GET /healthz", "").is(503)
	o.as(o.admin, "GET /upkeep/jobs/1", "").is(200, "done, with findings", "3 zmluva.txt")
	o.as(o.admin, "GET /documents/doc-3", "").is(200, "This document is damaged")
}

func TestExportIsValidAndRecordedUnderTheToken(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.add("a.txt", "b.txt")
	o.serve(loopback)
	const export = "GET /api/v1/documents/doc-1/export"
	o.check("file", o.as(o.auditor, export, "").is(200).body).is(200, `"kind":"bundle","verdict":"valid"`)
	o.as(o.auditor, export+"?format=zepf", "").is(200, "PK")
	record := o.as(o.auditor, export+"?format=ers", "").is(200).body
	o.check("file", record, "content", "a.txt").is(200, `"kind":"ers","verdict":"valid"`)
	if strings.Contains(o.check("file", record, "content", "c.txt").is(200).body, `"kind":"ers","verdict":"valid"`) {
		t.Error("a record proves another file")
	}
	o.as(o.auditor, "HEAD /api/v1/documents/doc-1/export", "").is(405)
	o.as(o.auditor, export+"?format=tar", "").is(400)
	o.as(o.auditor, export+"?format=zepf&no_links=true", "").is(400)
	for _, path := range []string{"doc-9", "doc-9/export", "a.txt", "a.txt/export"} {
		o.as(o.auditor, "GET /api/v1/documents/"+path, "").is(404)
	}
	exports := run(o, daemon.ReadLog, daemon.LogRequest{Events: []string{store.ActExport}}).Entries
	if len(exports) != 3 || exports[0].By != (store.Actor{Kind: store.ByToken, Name: "audit"}) {
		t.Errorf("the journal has %+v", exports)
	}
}

func TestUploadsAreLimitedAndNotKept(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.serve(loopback + "max_upload_mib = 1")
	o.check("file", strings.Repeat("x", 1<<20)).is(200, "unknown-format")
	o.check("file", strings.Repeat("x", 1<<20+maxForm)).is(413)
	o.check("content", "x").is(400)
	o.check("file", "x", "file", "y").is(400)
	o.check(slices.Repeat([]string{"content", "x"}, maxParts+1)...).is(400, "too many parts")
	body, mediaType := parts("file", strings.Repeat("x", 1000))
	o.as(o.auditor, "POST /api/v1/check", body[:500], "Content-Type", mediaType).is(400)
	o.as(o.auditor, "GET /api/v1/status", "").is(200, `"documents":0`)
}

func TestHealthIsNotGreenWhileARenewalIsOverdue(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.add("a.txt")
	o.serve(loopback + "[renew]\nschedule = '0 0 29 2 *'")
	o.ask("GET /healthz", "").is(200, "ok")
	o.finish(`{"kind":"renewal"}`).is(200, `"renewed":0`)
	o.setClock(run(o, daemon.Status, false).NextDeadline.Add(-239 * time.Hour))
	o.ask("GET /healthz", "").is(503)
	o.as(o.auditor, "GET /metrics", "").is(200, "archived_healthy 0", "archived_chains_overdue 1", `archived_alerts{code="renewal-overdue"} 1`, "archived_next_deadline_seconds 8")
	o.as(o.auditor, "GET /", "", "Accept-Language", "sk-SK,en;q=0.5").is(200, "Obnova mešká", "o 9 dní")
	o.as(o.admin, "GET /api/v1/renewal", "").is(200, `"dry_run":true,"renewed":1`)
	o.ask("GET /healthz", "").is(503)
	o.finish(`{"kind":"renewal"}`).is(200, `"dry_run":false,"renewed":1`)
	o.ask("GET /healthz", "").is(200)
}

func TestOneJobRunsAtATimeAndCanBeStopped(t *testing.T) {
	js := jobs{now: time.Now, log: slog.New(slog.DiscardHandler), ctx: t.Context()}
	begun := make(chan struct{})
	first, _ := js.start(kindAudit, "a", func(ctx context.Context, progress func(daemon.Progress)) (outcome, error) {
		progress(daemon.Progress{Bytes: 1, Total: 2})
		close(begun)
		<-ctx.Done()
		return outcome{}, ctx.Err()
	})
	<-begun
	crash := func(context.Context, func(daemon.Progress)) (outcome, error) { panic("on purpose") }
	if _, err := js.start(kindRenewal, "b", crash); !errors.Is(err, errJobRunning) || js.list()[0].Bytes != 1 {
		t.Fatalf("%v; %+v", err, js.list())
	}
	first.cancel()
	js.running.Wait()
	_, err := js.start(kindRenewal, "b", crash)
	js.running.Wait()
	if all := js.list(); err != nil || all[0].State != stateFailed || all[1].State != stateCancelled {
		t.Errorf("%v; %+v", err, all)
	}
}

func TestReplicaShowsInTheConsoleAndTheMetrics(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.add("a.txt")
	o.write("blocked", nil)
	o.serve(loopback + "[[replica]]\npath = '../second'\n[[replica]]\npath = '../blocked/third'")
	o.await("both replicas to be tried", func() bool {
		replicas := run(o, daemon.Status, false).Replicas
		return !replicas[0].InStep.IsZero() && replicas[1].Problem != nil
	})
	o.as(o.auditor, "GET /", "").is(200, "up to date as of", "blocked/third", "behind; last up to date")
	o.as(o.auditor, "GET /metrics", "").is(200, `second"} 1`, `archived_replica_lag_files{replica="`+o.path("blocked/third")+`"} 1`, `archived_alerts{code="replica-away"} 1`)
}
