package web

import (
	"os"
	"testing"

	"example.com/archived/internal/daemon"
)

func TestADoubtAboutTheClockShowsEverywhere(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.add("a.txt")
	const doubt = `{"jump":{"against":"uptime","showed":"2030-01-15T09:00:00Z","expected":"2020-01-15T09:00:00Z"}}`
	o.must(os.WriteFile(o.path("archive/clock.json"), []byte(doubt), 0o600))
	o.serve(loopback)
	o.ask("GET /healthz", "").is(503)
	o.as(o.auditor, "GET /metrics", "").is(200, "archived_healthy 0", `archived_alerts{code="clock-jumped"} 1`)
	o.as(o.auditor, "GET /", "").is(200, "archived clock confirm")
	run(o, daemon.ConfirmClock, false)
	o.ask("GET /healthz", "").is(200)
}
