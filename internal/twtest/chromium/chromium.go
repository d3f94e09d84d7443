// Package chromium drives a real headless browser for tests. [Open] starts one, and returns its [Page].
package chromium

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// A Page is one tab. An error on its JavaScript console fails the test.
type Page struct {
	// Downloads is the folder that downloads go to.
	Downloads string

	t             testing.TB
	ctx           context.Context
	consoleErrors twtest.Buffer
	expected      []string
	stays         atomic.Bool
	timesAsked    atomic.Int32
}

// Open starts a browser that can reach only loopback, and lasts as long as the test.
func Open(t testing.TB, options ...chromedp.ExecAllocatorOption) *Page {
	t.Helper()
	options = append(browserOptions(t), options...)
	browserCtx, stopBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(browserCtx)
	p := &Page{Downloads: t.TempDir(), t: t, ctx: ctx}
	t.Cleanup(func() {
		for line := range strings.Lines(p.consoleErrors.String()) {
			if !slices.ContainsFunc(p.expected, func(text string) bool { return strings.Contains(line, text) }) {
				t.Errorf("the console has an error: %s", line)
			}
		}
		closeTab()
		stopBrowser()
	})

	// The first call starts the browser, even though it has no actions.
	twtest.Check(t, chromedp.Do(ctx))
	p.collectConsoleErrors()
	p.answerLeaving()
	downloads := browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: p.Downloads}
	twtest.Must(chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, downloads))
	return p
}

func browserOptions(t testing.TB) []chromedp.ExecAllocatorOption {
	t.Helper()
	options := slices.Clone(chromedp.DefaultExecAllocatorOptions[:])
	options = append(options,
		chromedp.ExecPath(twtest.Need(t, "chromium")),
		chromedp.DisableGPU,
		chromedp.WindowSize(twtest.DesktopWidth, 900),
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost, EXCLUDE *.localhost"),
	)
	if os.Geteuid() == 0 {
		// Chromium's sandbox does not start under root.
		options = append(options, chromedp.NoSandbox)
	}
	return options
}

// collectConsoleErrors starts a goroutine that records errors and exceptions until the tab is closed.
func (p *Page) collectConsoleErrors() {
	messages := chromedp.Console(p.ctx)
	go func() {
		for message, err := range messages {
			if err != nil {
				continue
			}
			if message.IsException() || message.Type == "error" {
				fmt.Fprintln(&p.consoleErrors, message.Text, message.URL)
			}
		}
	}()
}

// Expect lets errors that have one of these texts pass. Chromium logs one for each request that is refused or fails.
func (p *Page) Expect(texts ...string) { p.expected = append(p.expected, texts...) }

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
func (p *Page) Go(url string) {
	p.t.Helper()
	p.Do(chromedp.Navigate(url))
}

// Press gives an element the focus and presses Enter, as someone without a mouse does.
func (p *Page) Press(selector string) {
	p.t.Helper()
	p.Type(selector, "\r")
}

// focusScript tries to focus the element with a selector, and is true if that worked.
const focusScript = `(() => {
	const element = document.querySelector(%q);
	if (document.readyState !== "complete" || !element) {
		return false;
	}
	element.focus();
	return document.activeElement === element;
})()`

// Type waits until an element takes the focus, and then types keys.
func (p *Page) Type(selector, keys string) {
	p.t.Helper()
	p.Until(fmt.Sprintf(focusScript, selector))
	for _, key := range keys {
		p.pressKey(key)
	}
}

// pressKey sends the text of a key with its key-down event, as a keyboard does. chromedp would send the text in an
// event of its own, even if the page has cancelled the key.
func (p *Page) pressKey(key rune) {
	events := kb.Encode(key)
	hasText := len(events) == 3 // The events are key down, text and key up.
	if hasText {
		down := events[0]
		text := events[1]
		down.Text = text.Text
		down.UnmodifiedText = text.UnmodifiedText
		events = slices.Delete(events, 1, 2)
	}
	for _, event := range events {
		twtest.Must(chromedp.Call(p.ctx, input.DispatchKeyEvent, *event))
	}
}

// Eval returns the value of a JavaScript expression as text, or "" while the page is between two documents.
func (p *Page) Eval(expression string) string {
	ctx, cancel := context.WithTimeout(p.ctx, twtest.Timeout)
	defer cancel()
	script := "(async () => String(await (" + expression + ")))()"
	text, _ := chromedp.Run(ctx, chromedp.Evaluate[string](script, chromedp.EvalAwaitPromise))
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

// Look checks that the page fits a narrow and a wide screen. If SCREENSHOTS names a folder, it also saves pictures
// of both there, in the light and the dark colour scheme.
func (p *Page) Look(name string) {
	p.t.Helper()
	dir := os.Getenv("SCREENSHOTS")
	for _, width := range []int64{twtest.PhoneWidth, twtest.DesktopWidth} {
		p.Do(chromedp.EmulateViewport(width, 800))
		p.Until("document.documentElement.scrollWidth <= innerWidth")
		if dir == "" {
			continue
		}
		for _, scheme := range []string{"dark", "light"} {
			p.SetColorScheme(scheme)
			p.saveScreenshot(filepath.Join(dir, fmt.Sprintf("%s-%d-%s.png", name, width, scheme)))
		}
	}
}

// SetColorScheme switches to the light or the dark scheme, and gives the page a moment to draw itself again.
func (p *Page) SetColorScheme(scheme string) {
	media := emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	}
	twtest.Must(chromedp.Call(p.ctx, emulation.SetEmulatedMedia, media))
	p.Eval("new Promise(done => setTimeout(done, 150))")
}

func (p *Page) saveScreenshot(path string) {
	p.t.Helper()
	const pngQuality = 100 // Any lower quality gives a JPEG.
	image := twtest.Must(chromedp.Run(p.ctx, chromedp.FullScreenshot(pngQuality)))
	twtest.Check(p.t, os.WriteFile(path, image, 0o600))
}
