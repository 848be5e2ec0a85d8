package web

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"example.com/archived/internal/daemon"
	"example.com/archived/internal/formats/cades"
	"example.com/archived/internal/formats/signtest"
	"example.com/archived/internal/pki"
	"example.com/archived/internal/pki/pkitest"
	"example.com/archived/internal/testenv"
)

type css = chromedp.CSS

type browser struct {
	*office
	ctx context.Context
}

func newBrowser(o *office, program string) *browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(program), chromedp.DisableGPU, chromedp.StartTimeout(2*time.Minute))
	for _, name := range []string{"disable-quic", "disable-background-networking", "disable-component-update", "disable-sync"} {
		options = append(options, chromedp.Flag(name, true))
	}
	options = append(options, chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("accept-lang", "en"),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, timeOut := context.WithTimeout(context.Background(), 3*time.Minute)
	ctx, end := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	o.t.Cleanup(func() { closeTab(); end(); timeOut() })
	b := &browser{o, ctx}
	b.do(chromedp.EmulateViewport(1200, 600))
	_, err := chromedp.CallBrowser(ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: o.dir})
	o.must(err)
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	b.must(chromedp.Do(b.ctx, steps...))
}

// load takes steps that lead to another page, which must come with this status.
func (b *browser) load(status int64, steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	response, err := chromedp.RunResponse(b.ctx, steps...)
	if b.must(err); response.Status != status {
		b.t.Fatalf("%s: status %d, want %d:\n%s", response.URL, response.Status, status, b.eval("document.body.innerText"))
	}
}

func (b *browser) eval(script string) string {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+script+")"))
	b.must(err)
	return result
}

// shows wants texts on the page. With ARCHIVED_SCREENSHOTS set to a folder, it keeps a picture there.
func (b *browser) shows(picture string, texts ...string) {
	b.t.Helper()
	if dir := os.Getenv("ARCHIVED_SCREENSHOTS"); dir != "" {
		png, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		b.must(err)
		b.must(os.WriteFile(filepath.Join(dir, picture+".png"), png, 0o644))
	}
	page := b.eval("document.body.innerText")
	for _, text := range texts {
		if !strings.Contains(page, text) {
			b.t.Fatalf("%q is not on the page:\n%s", text, page)
		}
	}
	if got := b.eval("[document.scripts.length, document.images.length, document.styleSheets[0].cssRules.length > 0]"); got != "0,1,true" {
		b.t.Fatalf("%s: scripts, images, styled: %s", picture, got)
	}
}

func click(selector css) chromedp.Action[chromedp.Void] { return chromedp.Click(selector) }

func (b *browser) enter(status int64, field css, text string) {
	b.t.Helper()
	b.load(status, chromedp.SetValue(field, text), click("main form button"))
}

// scriptName has a slash, so on disk it is a file in a folder.
const scriptName = `<script>alert(1)</script><img src=x onerror=alert(2)>.txt`

// fillOffice gives the archive a few years of history, and returns a signed file that it trusts.
func fillOffice(o *office, t *testing.T) (signed []byte) {
	w := signtest.New(t)
	o.write("archive/root.pem", pki.EncodePEM(w.Root.Certificate()))
	for _, year := range []int{2030, 2034, 2035, 2039} {
		o.setClock(time.Date(year, 11, 2045-year, 9, 0, 0, 0, time.UTC))
		run(o, daemon.Renew, daemon.RenewRequest{})
		for i := range 2042 - year {
			o.write(fmt.Sprintf("in/faktúry/%d/faktúra %03d.txt", year, i+1), []byte(strings.Repeat("položka\n", 900*i+year)))
		}
		o.add(fmt.Sprintf("zápisnice/Zápisnica senátu %d.txt", year))
	}
	w.Set(o.now())
	signer := w.Root.NewSigner("Registry office", pkitest.Until(o.now().AddDate(2, 0, 0)))
	signed = signtest.Must(cades.Sign(t.Context(), []byte("zmluva"), cades.SignOptions{Signer: signer, Time: w.Now(), Stamper: w.TSA, StampHash: pki.SHA256}))(t)
	online := w.Offline()
	online.Source = w.PKI
	signed, _, err := cades.Complete(t.Context(), signed, online)
	o.must(err)
	o.setClock(o.now().Add(time.Hour))
	o.write("archive/archived.toml", []byte(trusting))
	o.write("in/zmluvy/Zmluva o dielo.p7m", signed)
	o.add(scriptName)
	run(o, daemon.Verify, nil)
	return signed
}

const trusting = "[trust]\nanchors = ['root.pem']\n"

func TestConsoleInABrowser(t *testing.T) {
	program := testenv.Program(t, "chromium")
	t.Parallel()
	o := newOffice(t)
	signed := fillOffice(o, t)
	o.serve(loopback + trusting)
	b := newBrowser(o, program)

	b.load(401, chromedp.Navigate(o.url()))
	b.enter(401, "#token", "wrong")
	b.shows("login", "unknown, revoked or expired")
	b.enter(200, "#token", o.admin)
	b.shows("overview", "All is well", "Coming deadlines")

	b.load(200, click(`nav a[href="/documents"]`))
	b.shows("documents", scriptName)
	b.enter(200, "#q", `"><script>alert(3)</script>`)
	b.shows("nothing-found", "No document matches")
	b.enter(200, "#q", "onerror")
	b.load(200, click("td a"))
	b.shows("script-name", scriptName)
	b.load(200, chromedp.Navigate(o.url()+"/documents?only=valid"))
	b.load(200, click("td a"))
	b.shows("signed-document", "Zmluva o dielo.p7m", "Registry office")

	b.load(200, click(`nav a[href="/documents"]`))
	b.enter(200, "#q", "zapisnica 2030")
	b.load(200, click("td a"))
	b.shows("document", "Zápisnica senátu 2030.txt", "proven since")
	b.do(click("#export"))
	var bundles []string
	o.await("the download", func() bool {
		bundles, _ = filepath.Glob(o.path("doc-*-evidence.zip"))
		return bundles != nil
	})
	for picture, file := range map[string]string{"checked-bundle": bundles[0], "checked": o.write("zmluva.p7m", signed)} {
		b.load(200, click(`nav a[href="/check"]`))
		b.shows("check", "It is not kept")
		b.load(200, chromedp.SetUploadFiles(css("#file"), []string{file}), click("#submit"))
		b.shows(picture, "Verdict: valid")
	}

	chains := run(o, daemon.Status, false).Chains
	b.load(200, click(`nav a[href="/upkeep"]`))
	b.load(200, click("#force"))
	b.shows("upkeep", "every chain would be renewed")
	b.load(200, click("#renew"))
	o.await("the page to show the result by itself", func() bool {
		title, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.readyState + document.title")) // fails during a reload
		return strings.HasPrefix(title, "completeRenewal: done")
	})
	b.shows("renewal", fmt.Sprintf("Chains renewed\n%d", chains))
	if now := run(o, daemon.Status, false).Chains; chains < 2 || now != 1 {
		t.Errorf("%d chains became %d", chains, now)
	}

	b.load(200, click("#language"))
	b.load(200, click(`nav a[href="/upkeep"]`))
	b.shows("upkeep-sk", "Spustiť obnovu")
	b.load(200, click("#logout"))
	b.enter(200, "#token", o.auditor)
	b.shows("overview-sk", "Všetko je v poriadku")
	// An auditor is offered no way to renew, and gains nothing by pointing a form there.
	if got := b.eval(`document.querySelector('a[href="/upkeep"]')`); got != "null" {
		t.Errorf("an auditor sees %s", got)
	}
	b.eval(`document.querySelector("header form").action = "/upkeep/jobs"`)
	b.eval(`Object.assign(document.querySelector("#logout"), {name: "kind", value: "renewal"})`)
	b.load(403, click("#logout"))
	b.shows("refused-sk", "token správcu")
	if jobs := o.server.jobs.list(); len(jobs) != 1 || jobs[0].By != "registry" {
		t.Errorf("jobs: %+v", jobs)
	}
	b.load(200, chromedp.EmulateViewport(400, 700), chromedp.Navigate(o.url()))
	b.shows("phone-sk", "Blížiace sa termíny")
}
