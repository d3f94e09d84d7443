package main

import (
	"encoding/csv"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
)

func (w *world) dashboardURL() string {
	w.t.Helper()
	return w.awaitStatus("server", ipc.Dashboard).Address
}

func (w *world) awaitStatus(dir, role string) (s ipc.Status) {
	w.t.Helper()
	twtest.Await(w.t, "the "+role, func() bool { s = w.status(dir, role); return s.Ready })
	return s
}

func (w *world) openDashboard() (page *chromium.Page, base string) {
	page, base = chromium.Open(w.t), w.dashboardURL()
	page.Go(strings.TrimSpace(w.tw("dashboard")))
	return page, base
}

// Every step is taken by keyboard.
func TestDashboardInABrowser(t *testing.T) {
	w := newWorld(t)
	target, local := twtest.Echo(t), twtest.FreePort()
	page, base := w.openDashboard()
	page.Await("Nobody has access yet")
	page.Look("overview-empty")
	for _, name := range []string{"users", "sessions", "audit?user=nobody", "settings"} {
		page.Go(base + "/" + name)
		page.Look(strings.TrimSuffix(name, "?user=nobody") + "-empty")
	}

	page.Type(`[name=name]`, "postgres\t"+itoa(target.Port)+"\r")
	page.Await("Saved service postgres")
	page.Go(base)
	page.Press("#first")
	page.Await("Who is this for?")
	page.Type(`[name=name]`, "ann")
	page.Type(fmt.Sprintf(`[name=port][value="%d"]`, target.Port), " \t"+itoa(local))
	page.Type(`[name=expires]`, "8h\tQ3 audit")
	page.Type(`[name=way][value=bundle]`, " ")
	page.Look("new-user")
	page.Press("#create")
	page.Await("tw connect ann.tw")
	page.Look("handover")
	page.Press("#download")
	twtest.Await(t, "the download", func() bool { return os.Rename(filepath.Join(page.Downloads, "ann.tw"), w.path("ann.tw")) == nil })

	page.Go(base)
	page.Await("Access is about to end for ann")
	page.Eval("window.unchanged = true")
	client := w.connect("ann")
	stop := twtest.Stream(t, local)
	page.Await("1 user online")
	page.Await(twtest.Local(target.Port))
	page.Until(`window.unchanged && document.querySelector("#rate-down").textContent != "0 B/s"`)

	page.Go(base + "/logs")
	page.Await("login accepted")
	page.Type(`[name=log_level_ssh]`, "d")
	page.Press("#apply")
	page.Await(`log_level_ssh is now "debug"`)
	twtest.Lacks(t, page.Text(), "forward closed")
	twtest.Reaches(local)
	page.Await("forward closed")
	page.Look("logs")
	twtest.Contains(t, twtest.Read(t, w.path("server", "tw.toml")), `log_level_ssh = "debug"`, "postgres = "+itoa(target.Port))
	twtest.Check(t, stop())

	page.Go(base + "/sessions")
	page.Press(`[aria-label="Disconnect ann"]`)
	page.Await("Disconnected ann")
	client.Expect(1, "the operator has ended this session")
	client = w.connect("ann")
	open := twtest.Dial(t, local)
	twtest.Check(t, twtest.Ping(open))

	page.Go(base + "/users/ann")
	page.Type(`[name=others]`, fmt.Sprint(twtest.FreePort(), ":8080\r"))
	page.Await("Saved ann")
	client.Stdout.Await(t, ":8080")
	page.Press(`a[href*="copy=ann"]`)
	page.Await("With the ports and expiry of ann")
	page.Type(`[name=name]`, "bob\r")
	page.Await("It works once, until")
	page.Look("invite")
	w.awaitReady(w.start("bob", "connect", page.Eval(`document.querySelector("#command").textContent`),
		"--port", fmt.Sprint(twtest.FreePort(), ":", target.Port), "--port", fmt.Sprint(twtest.FreePort(), ":8080")), "bob", ipc.Client)
	if ann, bob := w.user("ann"), w.user("bob"); ann.Summary() != bob.Summary() || ann.Fingerprint == bob.Fingerprint {
		t.Errorf("bob is no copy of ann: %+v", bob)
	}

	page.Go(base + "/users/ann")
	page.Press("#revoke")
	page.Await("Revoke ann?")
	page.Look("confirm")
	twtest.Check(t, twtest.Ping(open))
	page.Press("#confirm")
	page.Await("Closed 1 session and 1 forward")
	if twtest.Ping(open) == nil {
		t.Error("the connection outlived the revocation")
	}
	client.Expect(1, "access was revoked")

	page.Press(".bar button")
	page.Await("You are logged out")
}

func TestDashboardWithManyThings(t *testing.T) {
	w := newWorld(t)
	const hostile = `=1+1<script>throw 1</script><img src=x>`
	echo := twtest.Echo(t).Port
	twtest.Write(t, w.path("server", "tw.toml"), "[services]\npostgres = 5432\ngrafana = 3000\n")
	w.tw("create", "user", "analyst", "--port", "15432:postgres", "--port", "grafana", "--expires", "5h", "--note", "Quarterly audit")
	w.tw("create", "user", "backup", "--port", "postgres", "--note", "Nightly dump")
	w.tw("create", "user", "vendor", "--port", "22,502", "--expires", "30d")
	_, local := w.online("ci-runner", echo)
	stop := twtest.Stream(t, local)
	w.canLogIn(w.bundle("analyst"))
	w.login(w.bundle("vendor"), ssh.PublicKeys(newKey()))
	twtest.Must(w.login(w.bundle("backup"))).Dial("tcp", "127.0.0.1:6379")
	twtest.Write(t, w.keysFile(), twtest.Read(t, w.keysFile())+"frobnicate "+sshkey.Text(newKey().PublicKey())+" old laptop\n")

	page, base := w.openDashboard()
	page.Await("authorized_keys, line 5")
	page.Until(`document.querySelector("#rate-down").textContent != "0 B/s"`)
	page.Look("overview")
	page.Go(base + "/users")
	page.Type("#tick-user-vendor", " ")
	page.Type("#tick-user-backup", " ")
	page.Press("#suspend")
	page.Await("Suspended backup, vendor")
	page.Look("users")
	page.Type("[name=q]", "quarter")
	page.Await("1 user")
	twtest.Lacks(t, page.Eval(`document.querySelector("#found").innerText`), "vendor")
	for name, path := range map[string]string{"user": "/users/ci-runner", "sessions": "/sessions", "audit": "/audit"} {
		page.Go(base + path)
		page.Look(name)
	}
	page.Go(base + "/settings")
	page.Type("[name=relay_address]", "relay.example.com\r")
	page.Await("Restart tw serve to apply relay_address")
	page.Look("settings")
	twtest.Check(t, stop())

	// A stranger's text, by way of a note, a key comment, a target and an SSH version.
	w.tw("edit", "user", "analyst", "--note", hostile)
	w.edit(w.keysFile(), "old laptop", hostile)
	w.clientVersion = "SSH-2.0-" + hostile
	twtest.Must(w.login(w.bundle("analyst"))).Dial("tcp", hostile+"\r\nlevel=ERROR:1")
	for _, path := range []string{"/users", "/users/analyst", "/sessions", "/audit", "/logs"} {
		page.Go(base + path)
		page.Await("<script>throw 1</script>")
		page.Until(`document.querySelector("main img") == null`)
	}
	twtest.Lacks(t, w.server.Stderr.String(), "\nlevel=ERROR", "\r")
	rows := twtest.Must(csv.NewReader(strings.NewReader(w.tw("list", "events", "--format", "csv", "--kind", "forward_denied"))).ReadAll())
	if len(rows) != 3 || !strings.HasPrefix(rows[1][7], "'=1+1") {
		t.Errorf("the export: %q", rows)
	}
}

// api calls the API with a token, and returns the status and the body.
func (w *world) api(token, method, path, body string) (int, string) {
	w.t.Helper()
	req := twtest.Must(http.NewRequest(method, w.dashboardURL()+path, strings.NewReader(body)))
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultClient.Do(req)
	twtest.Check(w.t, err)
	defer resp.Body.Close()
	return resp.StatusCode, string(twtest.Must(io.ReadAll(resp.Body)))
}

func (w *world) events(args ...string) []audit.Event {
	w.t.Helper()
	return decode[[]audit.Event](w.t, w.tw(append([]string{"list", "events", "--json"}, args...)...))
}

func TestAPI(t *testing.T) {
	w := newWorld(t)
	target, local := twtest.Echo(t).Port, twtest.FreePort()
	token := strings.TrimSpace(w.tw("create", "token", "script"))
	call := func(method, path, body string, status int, want ...string) string {
		t.Helper()
		got, text := w.api(token, method, "/api/v1"+path, body)
		if got != status {
			t.Fatalf("%s %s: %d %s", method, path, got, text)
		}
		twtest.Contains(t, text, want...)
		return text
	}
	call("PUT", "/services/db", fmt.Sprintf(`{"target": %d}`, target), 200, `"name":"db"`)
	made := call("POST", "/users", fmt.Sprintf(`{"name": "ann", "ports": ["%d:db"], "expires": "1h"}`, local), 201, `"pending":[]`)
	twtest.Write(t, w.path("ann.tw"), decode[struct{ Bundle string }](t, made).Bundle)
	call("POST", "/users", `{"name": "ann", "ports": ["1"]}`, 409)
	call("POST", "/users", `{"name": "bob", "ports": ["1"], "expiry": "1h"}`, 400, "expiry")
	call("POST", "/users", `{"name": "bob", "ports": ["bd"]}`, 400, "the nearest service is db")
	call("POST", "/users", `{"name": "`+strings.Repeat("x", 2<<20), 413)
	call("POST", "/users", `{"name": "bob", "copy_from": "ann"}`, 201, `"expires"`)
	call("GET", "/users?sort=-name&per_page=1&page=2", "", 200, `"name":"ann"`, `"total":2`)
	call("GET", "/users/nobody", "", 404, `"hint"`)

	client := w.connect("ann")
	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
	twtest.Lacks(t, call("GET", "/users?state=online", "", 200, "ann"), "bob")
	call("GET", "/sessions", "", 200, `"bytes_down":26`)
	_, metrics := w.api(token, "GET", "/metrics", "")
	twtest.Contains(t, metrics, "tw_sessions 1", `tw_bytes_total{direction="up"} 26`, `tw_users{state="active"} 2`, `tw_events_total{kind="login_accepted"} 1`)
	call("PATCH", "/users/ann", `{"note": "hello"}`, 200, `"note":"hello"`, `"expires"`)
	call("POST", "/users/ann/rotate", "", 200, "PRIVATE KEY", `"sessions":1`)
	client.Expect(1)
	call("POST", "/batch", `{"action": "suspend", "names": ["nobody", "bob"]}`, 200, `"problem"`, `"state":"suspended"`)
	call("POST", "/users/bob/resume", "", 200, `"state":"active"`)
	call("DELETE", "/users/bob", "", 200, `"state":"revoked"`)
	call("DELETE", "/services/db", "", 200, `"items":[]`)
	twtest.Await(t, "the past session", func() bool { return strings.Contains(call("GET", "/past-sessions", "", 200), `"reason":"rotated"`) })
	if w.user("ann").LastSeen.IsZero() {
		t.Error("ann was never seen")
	}

	call("GET", "/audit?kind=user_revoked&since=1h", "", 200, `"actor":"script (token)","user":"bob"`)
	if call("GET", "/audit/export?format=csv&user=ann", "", 200) != w.tw("list", "events", "--user", "ann", "--format", "csv") {
		t.Error("the API and the command export different things")
	}
	twtest.Lacks(t, w.folderText("server"), token)
	w.tw("revoke", "token", "script")
	call("GET", "/users", "", 401)
}

func TestAuditWhateverTheLevel(t *testing.T) {
	w := emptyWorld(t)
	w.server = w.serve("server", "--relay-listen", twtest.Local(w.relayPort), "--log-level", "error")
	open, closed, denied := twtest.Echo(t).Port, twtest.FreePort(), twtest.FreePort()
	w.createUser("ann", open, closed)
	tryAll := func(round int) {
		c := twtest.Must(w.login(w.bundle("ann")))
		for _, port := range []int{open, closed, denied} {
			c.Dial("tcp", twtest.Local(port))
		}
		c.Close()
		twtest.Await(t, "the session's end", func() bool { return len(w.events("--kind", "session_closed")) == round })
	}
	w.login(w.bundle("ann"), ssh.PublicKeys(newKey()))
	tryAll(1)
	twtest.Contains(t, w.tw("list", "events", "--user", "ann"), "user_created", "(command line)", "login_refused", "login_accepted",
		"forward_allowed", "forward_denied", "forward_failed", twtest.Local(denied))
	twtest.Lacks(t, w.server.Stderr.String(), "ann")

	twtest.Write(t, w.path("server", "tw.toml"), "log_destinations = false\nlog_level_ssh = 'debug'\n")
	w.server.Stderr.Await(t, "log level changed")
	tryAll(2)
	latest := w.events("--kind", "forward", "--limit", "3")
	twtest.Contains(t, w.server.Stderr.String(), "forward allowed", "forward failed", "forward denied", "forward closed")
	twtest.Lacks(t, w.server.Stderr.String()+fmt.Sprint(latest), ":"+itoa(open), ":"+itoa(closed), ":"+itoa(denied))

	twtest.Write(t, w.path("server", "tw.toml"), "audit_retention = '1ms'\n")
	w.canLogIn(w.bundle("ann"))
	twtest.Await(t, "old events to go", func() bool { return len(w.events("--kind", "changes")) == 0 })
}
