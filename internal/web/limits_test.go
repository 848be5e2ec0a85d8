package web

import (
	"strings"
	"testing"
)

func TestRequestsPastALimitAreRefused(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	o.serve(loopback)
	o.ask("POST /login", "token="+strings.Repeat("x", maxForm)).is(413)
	o.ask("GET /healthz", "", "Cookie", strings.Repeat("x", 2*maxHeaderBytes)).is(431)

	var ends []func()
	for range cap(o.server.limits.transfers) {
		end, err := o.server.limits.beginTransfer()
		o.must(err)
		ends = append(ends, end)
	}
	o.check("file", "x").is(429)
	for _, end := range ends {
		end()
	}
	o.check("file", "x").is(200)

	// The allowance refills with time, so the requests are not counted.
	o.await("a stranger to be slowed", func() bool {
		for range 100 {
			if o.ask("GET /healthz", "").status == 429 {
				return true
			}
		}
		return false
	})
	o.as(o.auditor, "GET /api/v1/status", "").is(200)
}
