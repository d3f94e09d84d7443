// Package firefox drives a real headless Firefox for tests, over WebDriver BiDi. [Open] starts one.
package firefox

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// preferences send all that is not for loopback to a proxy on loopback, which hangs up, and turn name lookups off.
// They take that proxy's port, and the number of the colour scheme.
const preferences = `
user_pref("network.proxy.type", 1);
user_pref("network.proxy.http", "127.0.0.1");
user_pref("network.proxy.http_port", %[1]d);
user_pref("network.proxy.ssl", "127.0.0.1");
user_pref("network.proxy.ssl_port", %[1]d);
user_pref("network.proxy.failover_direct", false);
user_pref("network.proxy.allow_bypass", false);
user_pref("network.dns.disabled", true);
user_pref("network.trr.mode", 5);
user_pref("network.captive-portal-service.enabled", false);
user_pref("network.connectivity-service.enabled", false);
user_pref("layout.css.prefers-color-scheme.content-override", %[2]d);
`

// A Scheme is a colour scheme, as Firefox numbers them.
type Scheme int

// These are the schemes.
const (
	Dark  Scheme = 0
	Light Scheme = 1
)

// reportViolations makes an error on the console of what a content security policy blocks, which BiDi leaves out.
const reportViolations = `() => addEventListener("securitypolicyviolation",
	(e) => console.error(e.violatedDirective, e.blockedURI))`

// commandTimeout is generous, since a first start on a loaded machine is slow.
const commandTimeout = 4 * twtest.Timeout

var listening = regexp.MustCompile(`WebDriver BiDi listening on (ws://\S+)\s`)

// A Page is one tab. An error on its JavaScript console fails the test. Only one goroutine may use it.
type Page struct {
	t      *testing.T
	conn   *websocket.Conn
	tab    string
	lastID int

	expected []string
}

// object is a JSON object of the protocol.
type object = map[string]any

// A message is the answer to a command, or else an event.
type message struct {
	ID      int             `json:"id"`
	Error   string          `json:"error"`
	Message string          `json:"message"`
	Result  json.RawMessage `json:"result"`
	Params  struct {
		Level string `json:"level"`
		Text  string `json:"text"`
	} `json:"params"`
}

// Open starts a browser that can reach only loopback, and lasts as long as the test.
func Open(t *testing.T, scheme Scheme) *Page {
	t.Helper()
	program := twtest.Need(t, "firefox-esr")
	profile := t.TempDir()
	deadEnd := twtest.Serve(t, func(*net.TCPConn) {})
	twtest.Write(t, filepath.Join(profile, "user.js"), fmt.Sprintf(preferences, deadEnd.Port, scheme))
	cmd := exec.Command(program, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0")
	cmd.Env = append(os.Environ(), "HOME="+profile, "MOZ_CRASHREPORTER_DISABLE=1")
	process := twtest.Start(t, cmd)
	twtest.Await(t, "Firefox to listen", func() bool { return listening.MatchString(process.Stderr.String()) })

	address := listening.FindStringSubmatch(process.Stderr.String())[1]
	conn, _, err := websocket.Dial(t.Context(), address+"/session", nil)
	twtest.Check(t, err)
	conn.SetReadLimit(-1)
	p := &Page{t: t, conn: conn}
	t.Cleanup(func() {
		// Closing it this way ends its helpers too, before the profile is removed.
		if p.call("browser.close", object{}, nil) == nil {
			process.Wait()
		}
		conn.CloseNow()
	})

	// The tests' relays sign their own certificates.
	p.must("session.new", object{"capabilities": object{"alwaysMatch": object{"acceptInsecureCerts": true}}}, nil)
	p.must("session.subscribe", object{"events": []string{"log.entryAdded"}}, nil)
	p.must("script.addPreloadScript", object{"functionDeclaration": reportViolations}, nil)
	var created struct {
		Context string `json:"context"`
	}
	p.must("browsingContext.create", object{"type": "tab"}, &created)
	p.tab = created.Context
	p.resize(twtest.DesktopWidth)
	return p
}

// call sends a command, and reads its answer into result, which may be nil. It takes in the events that come before.
func (p *Page) call(method string, params object, result any) error {
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	p.lastID++
	if err := wsjson.Write(ctx, p.conn, object{"id": p.lastID, "method": method, "params": params}); err != nil {
		return err
	}
	var m message
	for m.ID != p.lastID {
		m = message{}
		if err := wsjson.Read(ctx, p.conn, &m); err != nil {
			return err
		}
		if m.Params.Level == "error" && !p.isExpected(m.Params.Text) {
			p.t.Errorf("the console has an error: %s", m.Params.Text)
		}
	}
	if m.Error != "" {
		return errors.New(method + ": " + m.Error + ": " + m.Message)
	}
	if result == nil {
		return nil
	}
	return json.Unmarshal(m.Result, result)
}

// Expect lets errors that have one of these texts pass. Firefox logs one for each WebSocket that fails.
func (p *Page) Expect(texts ...string) { p.expected = append(p.expected, texts...) }

func (p *Page) isExpected(problem string) bool {
	return slices.ContainsFunc(p.expected, func(text string) bool { return strings.Contains(problem, text) })
}

func (p *Page) must(method string, params object, result any) {
	p.t.Helper()
	twtest.Check(p.t, p.call(method, params, result))
}

// Go loads a URL.
func (p *Page) Go(url string) {
	p.t.Helper()
	p.must("browsingContext.navigate", object{"context": p.tab, "url": url, "wait": "complete"}, nil)
}

// Eval returns the value of a JavaScript expression as text, or "" while the page is between two documents.
func (p *Page) Eval(expression string) string {
	var answer struct {
		Result struct {
			Value string `json:"value"`
		} `json:"result"`
	}
	script := "(async () => String(await (" + expression + ")))()"
	_ = p.call("script.evaluate", object{"expression": script, "target": object{"context": p.tab}, "awaitPromise": true}, &answer)
	return answer.Result.Value
}

// Until waits for a JavaScript expression to be true.
func (p *Page) Until(expression string) {
	p.t.Helper()
	twtest.Await(p.t, expression, func() bool { return p.Eval(expression) == "true" })
}

func (p *Page) resize(width int) {
	p.must("browsingContext.setViewport", object{"context": p.tab, "viewport": object{"width": width, "height": 800}}, nil)
}

// Look checks that the page fits a narrow and a wide screen. If SCREENSHOTS names a folder, it also saves pictures
// of both there.
func (p *Page) Look(name string) {
	p.t.Helper()
	dir := os.Getenv("SCREENSHOTS")
	for _, width := range []int{twtest.PhoneWidth, twtest.DesktopWidth} {
		p.resize(width)
		p.Until("document.documentElement.scrollWidth <= innerWidth")
		if dir == "" {
			continue
		}
		var screenshot struct {
			Data []byte `json:"data"`
		}
		p.must("browsingContext.captureScreenshot", object{"context": p.tab, "origin": "document"}, &screenshot)
		path := filepath.Join(dir, fmt.Sprintf("firefox-%s-%d.png", name, width))
		twtest.Check(p.t, os.WriteFile(path, screenshot.Data, 0o600))
	}
}
