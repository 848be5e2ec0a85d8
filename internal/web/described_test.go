package web

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/ingest"
	"example.com/archived/internal/pki/remote"
	"example.com/archived/internal/pki/verdict"
	"example.com/archived/internal/store"
)

func TestOpenAPIDescribesTheRoutesAndTheirAnswers(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	signed := signtest.New(t).Attached([]byte("text"))
	o.write("in/a.p7m", signed)
	o.add()
	o.serve(loopback)
	var api map[string]any
	o.must(yaml.Unmarshal([]byte(o.as(o.auditor, "GET /api/v1/openapi.yaml", "").is(200).body), &api))
	described, served := map[string]string{}, map[string]string{}
	for path, methods := range api["paths"].(map[string]any) {
		for method, operation := range methods.(map[string]any) {
			described[strings.ToUpper(method)+" "+path], _ = operation.(map[string]any)["x-role"].(string)
		}
	}
	for _, route := range apiRoutes {
		served[route.pattern] = string(route.role)
	}
	if !maps.Equal(described, served) {
		t.Fatalf("described: %v\nserved: %v", described, served)
	}

	compiler := jsonschema.NewCompiler()
	o.must(compiler.AddResource("urn:api", api))
	conforms := func(a answer, response string) {
		schema, err := compiler.Compile("urn:api#/" + response + "/content/application~1json/schema")
		o.must(err)
		if err := schema.Validate(decoded[any](a)); err != nil {
			t.Errorf("%s: %v\n%s", a.to, err, a.body)
		}
	}
	o.finish(`{"kind":"renewal","force":true}`)
	o.finish(`{"kind":"audit"}`)
	for _, route := range apiRoutes {
		method, path, _ := strings.Cut(route.pattern, " ")
		line := strings.NewReplacer("documents/{id}", "documents/doc-1", "{id}", "1").Replace(route.pattern)
		var a answer
		switch line {
		case "POST /api/v1/check":
			a = o.check("file", string(signed))
		case "POST /api/v1/jobs":
			a = o.as(o.admin, line, `{"kind":"audit"}`)
		default:
			a = o.as(o.admin, line, "")
		}
		if a.header.Get("Content-Type") == "application/json" {
			conforms(a, fmt.Sprintf("paths/%s/%s/responses/%d", strings.ReplaceAll(path, "/", "~1"), strings.ToLower(method), a.status))
		} else {
			a.is(200)
		}
	}
	conforms(o.ask("GET /api/v1/status", ""), "components/responses/Error")
}

func TestAlertRulesAndManualNameTheMetrics(t *testing.T) {
	at := time.Unix(1e9, 0)
	deadline, tsa := at.Add(time.Hour), remote.Health{URL: "https://tsa.example", Failures: 3, Used: 1, Budget: 4}
	registry := prometheus.NewRegistry()
	registry.MustRegister(samplesOf(daemon.Health{
		At: at, NextDeadline: &deadline, LastAudit: at.Add(-time.Minute), UnsealedSince: at.Add(-time.Second), Unsealed: 2, Damaged: 5,
		Replicas: []daemon.ReplicaHealth{{Name: "b", Lag: 3, LagFiles: 9, Damaged: 6}}, Round: &daemon.RoundState{NeedsSeconds: 1, PeriodSeconds: 4, Progress: 0.5},
		Workers: &daemon.WorkerState{Active: []string{"a", "b", "c"}, Files: 700, Left: 11}, Disk: store.Room{Free: 900, Reserve: 64},
		TSAs: []remote.Health{tsa, tsa}, TrustedLists: []daemon.ListState{{Loaded: true, AgeSeconds: 7}},
		Folders: []ingest.State{{Folder: "\xff"}}, Alerts: []verdict.Reason{{Code: "a"}, {Code: "a"}},
	}))
	families, err := registry.Gather()
	rules, _ := os.ReadFile("../../docs/alerts.yml")
	manual, _ := os.ReadFile("../../docs/monitoring.md")
	used := regexp.MustCompile(`archived_\w+`).FindAllString(string(rules), -1)
	if err != nil || len(used) == 0 {
		t.Fatalf("%v; the rules use %v", err, used)
	}
	values := map[string]float64{}
	for _, f := range families {
		values[f.GetName()] = f.Metric[0].GetGauge().GetValue() + f.Metric[0].GetCounter().GetValue()
		if !strings.Contains(string(manual), "`"+f.GetName()+"`") {
			t.Errorf("the manual lacks %s", f.GetName())
		}
	}
	for _, name := range used {
		if _, ok := values[name]; !ok {
			t.Errorf("a rule uses %s", name)
		}
	}
	for name, want := range map[string]float64{
		"next_deadline_seconds": 3600, "last_audit_age_seconds": 60, "unsealed_files": 2, "damaged_files": 5,
		"replica_up": 1, "replica_lag_segments": 3, "replica_lag_files": 9, "audit_period_used_ratio": 0.25,
		"trusted_list_age_seconds": 7, "tsa_failures_total": 3, "tsa_budget_used_ratio": 0.25, "alerts": 2,
		"workers_active": 3, "worker_files_total": 700, "worker_files_left_total": 11,
		"disk_free_bytes": 900, "disk_reserve_bytes": 64, "replica_damaged_files": 6, "audit_progress_ratio": 0.5,
	} {
		if got := values["archived_"+name]; got != want {
			t.Errorf("%s is %v, want %v", name, got, want)
		}
	}
}

func TestManualListsTheAlertsOfTheConsole(t *testing.T) {
	manual, err := os.ReadFile("../../docs/monitoring.md")
	if err != nil {
		t.Fatal(err)
	}
	for key := range phrases() {
		if code, ok := strings.CutPrefix(key, "alert."); ok && !strings.Contains(string(manual), "`"+code+"`") {
			t.Errorf("the manual lacks %s", code)
		}
	}
}

func TestEveryPhraseIsInBothLanguages(t *testing.T) {
	blanks := regexp.MustCompile(`%.`)
	for key, phrase := range phrases() {
		if phrase[0] == "" || phrase[1] == "" || !slices.Equal(blanks.FindAllString(phrase[0], -1), blanks.FindAllString(phrase[1], -1)) {
			t.Errorf("%s: %q", key, phrase)
		}
	}
	pages, _ := fs.Glob(files, "pages/*")
	for _, page := range pages {
		text, _ := files.ReadFile(page)
		for _, use := range regexp.MustCompile(`\bt "([^"]+)"`).FindAllStringSubmatch(string(text), -1) {
			if _, ok := phrases()[use[1]]; !ok {
				t.Errorf("%s uses %s", page, use[1])
			}
		}
	}
	if got := slovak.count(3, "files") + slovak.count(12000, "files") + slovak.size(1536); got != "3 súbory12\u00a0000 súborov1,5\u00a0KiB" {
		t.Error(got)
	}
}
