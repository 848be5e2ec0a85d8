package web

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"

	"example.com/archived/internal/daemon"
)

func previewRenewal(r *request) (daemon.Renewal, error) {
	force, err := flag("force", r.URL.Query().Get("force"))
	if err != nil {
		return daemon.Renewal{}, err
	}
	return call(r, daemon.Renew, daemon.RenewRequest{DryRun: true, Force: force})
}

// upkeepView previews both kinds of job.
type upkeepView struct {
	Health  daemon.Health
	Renewal daemon.Renewal
	Force   bool
	Jobs    []job
}

// Idle reports whether a renewal would do nothing.
func (v upkeepView) Idle() bool {
	return v.Renewal.Renewed+v.Renewal.Upgraded+v.Renewal.Sealed+v.Renewal.Timestamps == 0
}

func upkeep(r *request) (v upkeepView, err error) {
	if v.Renewal, err = previewRenewal(r); err != nil {
		return v, err
	}
	v.Force, _ = flag("force", r.URL.Query().Get("force"))
	v.Jobs = r.server.jobs.list()
	v.Health, err = status(r)
	return v, err
}

type jobRequest struct {
	Kind string `json:"kind"`
	// Force renews the chains that are not due, too.
	Force bool `json:"force"`
}

func startJob(r *request, wanted jobRequest) (job, error) {
	if wanted.Kind != kindRenewal && wanted.Kind != kindAudit {
		return job{}, errBadRequest.because("kind must be renewal or audit")
	}
	conn, caller := r.site.archive.Conn, r.caller()
	return r.server.jobs.start(wanted.Kind, r.token.Name, func(ctx context.Context, progress func(daemon.Progress)) (outcome, error) {
		caller.Progress = progress
		if wanted.Kind == kindAudit {
			audit, err := daemon.Verify.Call(ctx, conn, nil, caller)
			return outcome{Audit: &audit}, err
		}
		renewal, err := daemon.Renew.Call(ctx, conn, daemon.RenewRequest{Force: wanted.Force}, caller)
		return outcome{Renewal: &renewal}, err
	})
}

func startJobByForm(r *request) (job, error) {
	force, err := flag("force", r.PostForm.Get("force"))
	if err != nil {
		return job{}, err
	}
	return startJob(r, jobRequest{r.PostForm.Get("kind"), force})
}

func postJob(r *request) error {
	var wanted jobRequest
	body := json.NewDecoder(r.Body)
	body.DisallowUnknownFields()
	if err := body.Decode(&wanted); err != nil {
		return unreadable(err)
	}
	j, err := startJob(r, wanted)
	if err != nil {
		return err
	}
	r.w.Header().Set("Location", "/api/v1/jobs/"+strconv.Itoa(j.ID))
	return r.writeJSON(http.StatusAccepted, j)
}

func listJobs(r *request) (map[string]daemon.List[job], error) {
	return map[string]daemon.List[job]{"jobs": r.server.jobs.list()}, nil
}

func showJob(r *request) (job, error) {
	for _, j := range r.server.jobs.list() {
		if strconv.Itoa(j.ID) == r.PathValue("id") {
			return j, nil
		}
	}
	return job{}, errNotFound
}

func cancelJob(r *request) (job, error) {
	j, err := showJob(r)
	if err == nil {
		j.cancel()
	}
	return j, err
}

// toJob leads from a form to the page of its job, which can be reloaded without doing it again.
func toJob(action func(*request) (job, error)) handler {
	return func(r *request) error {
		j, err := action(r)
		if err != nil {
			return err
		}
		return r.redirect("/upkeep/jobs/" + strconv.Itoa(j.ID))
	}
}

func jobPage(r *request) error {
	j, err := showJob(r)
	if err != nil {
		return err
	}
	if j.State == stateRunning {
		r.w.Header().Set("Refresh", "2")
	}
	return r.render(http.StatusOK, "job", j)
}
