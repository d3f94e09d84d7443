// Package chromium drives a real headless browser for tests.
package chromium

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// A Page is one tab. An error on its console fails the test.
type Page struct {
	// Downloads is the folder that downloads go to.
	Downloads string

	t       *testing.T
	ctx     context.Context
	console twtest.Buffer
}

// Open starts a browser that can reach only loopback, and lasts as long as the test.
func Open(t *testing.T, options ...chromedp.ExecAllocatorOption) *Page {
	t.Helper()
	options = append(options, chromedp.DefaultExecAllocatorOptions[:]...)
	options = append(options, chromedp.ExecPath(twtest.Need(t, "chromium")), chromedp.DisableGPU, chromedp.WindowSize(1280, 900),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	p := &Page{t: t, ctx: ctx, Downloads: t.TempDir()}
	t.Cleanup(func() {
		if errors := p.console.String(); errors != "" {
			t.Errorf("the console has errors:\n%s", errors)
		}
		closeTab()
		stopBrowser()
	})
	twtest.Check(t, chromedp.Do(ctx))
	messages := chromedp.Console(ctx)
	go func() {
		for m, err := range messages {
			if err == nil && (m.IsException() || m.Type == "error") {
				fmt.Fprintln(&p.console, m.Text, m.URL)
			}
		}
	}()
	twtest.Must(chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: p.Downloads}))
	return p
}

// Do runs actions, which must succeed in time.
func (p *Page) Do(actions ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, twtest.Timeout)
	defer cancel()
	if err := chromedp.Do(ctx, actions...); err != nil {
		p.t.Fatalf("%v, on this page:\n%s", err, p.Text())
	}
}

// Go loads a URL.
func (p *Page) Go(url string) { p.t.Helper(); p.Do(chromedp.Navigate(url)) }

// Press gives an element the focus and presses Enter, as someone without a mouse does.
func (p *Page) Press(selector string) { p.t.Helper(); p.Type(selector, "\r") }

// Type gives an element the focus, and types.
func (p *Page) Type(selector, keys string) {
	p.t.Helper()
	p.Until(fmt.Sprintf(`(e => document.readyState == "complete" && e && (e.focus(), document.activeElement == e))(document.querySelector(%q))`, selector))
	// The text goes with the key, as a keyboard's does. chromedp would send it apart, even if the page cancels the key.
	for _, r := range keys {
		events := kb.Encode(r)
		if len(events) == 3 {
			events[0].Text, events[0].UnmodifiedText = events[1].Text, events[1].UnmodifiedText
			events = slices.Delete(events, 1, 2)
		}
		for _, event := range events {
			twtest.Must(chromedp.Call(p.ctx, input.DispatchKeyEvent, *event))
		}
	}
}

// Eval returns the value of a JavaScript expression as text, or "" while the page is between two documents.
func (p *Page) Eval(expression string) string {
	ctx, cancel := context.WithTimeout(p.ctx, twtest.Timeout)
	defer cancel()
	text, _ := chromedp.Run(ctx, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
	return text
}

// Text returns the page's visible text.
func (p *Page) Text() string { return p.Eval("document.body.innerText") }

// Until waits for a JavaScript expression to be true.
func (p *Page) Until(expression string) {
	p.t.Helper()
	defer p.showOnFailure()
	twtest.Await(p.t, expression, func() bool { return p.Eval(expression) == "true" })
}

// Await waits until the page shows text.
func (p *Page) Await(text string) {
	p.t.Helper()
	defer p.showOnFailure()
	twtest.Await(p.t, text, func() bool { return strings.Contains(p.Text(), text) })
}

func (p *Page) showOnFailure() {
	if p.t.Failed() {
		p.t.Logf("the page shows:\n%.3000s", p.Text())
	}
}

// Look checks that the page fits a wide and a narrow screen. With SCREENSHOTS set to a folder, it also saves
// each there, light and dark.
func (p *Page) Look(name string) {
	p.t.Helper()
	for _, width := range []int64{390, 1280} {
		p.Do(chromedp.EmulateViewport(width, 800))
		p.Until("document.documentElement.scrollWidth <= innerWidth")
		dir := os.Getenv("SCREENSHOTS")
		if dir == "" {
			continue
		}
		for _, scheme := range []string{"dark", "light"} {
			twtest.Must(chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			}))
			p.Eval("new Promise(done => setTimeout(done, 150))")
			image := twtest.Must(chromedp.Run(p.ctx, chromedp.FullScreenshot(100)))
			twtest.Check(p.t, os.WriteFile(filepath.Join(dir, fmt.Sprintf("%s-%d-%s.png", name, width, scheme)), image, 0o600))
		}
	}
}
