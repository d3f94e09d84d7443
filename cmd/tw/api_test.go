package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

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

func TestAPI(t *testing.T) {
	w := newWorld(t)
	target := twtest.Echo(t).Port
	local := twtest.FreePort()
	token := w.createToken("script")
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
	ann := fmt.Sprintf(`{"name": "ann", "ports": ["%d:db"], "expires": "1h"}`, local)
	made := call("POST", "/users", ann, 201, `"pending":[]`)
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
	twtest.Contains(t, metrics,
		"tw_sessions 1",
		`tw_bytes_total{direction="up"} 26`,
		`tw_users{state="active"} 2`,
		`tw_events_total{kind="login_accepted"} 1`,
	)
	call("PATCH", "/users/ann", `{"note": "hello"}`, 200, `"note":"hello"`, `"expires"`)
	call("POST", "/users/ann/rotate", "", 200, "PRIVATE KEY", `"sessions":1`)
	client.Expect(1)
	call("POST", "/batch", `{"action": "suspend", "names": ["nobody", "bob"]}`, 200, `"problem"`, `"state":"suspended"`)
	call("POST", "/users/bob/resume", "", 200, `"state":"active"`)
	call("DELETE", "/users/bob", "", 200, `"state":"revoked"`)
	call("DELETE", "/services/db", "", 200, `"items":[]`)
	twtest.Await(t, "the past session", func() bool {
		return strings.Contains(call("GET", "/past-sessions", "", 200), `"reason":"rotated"`)
	})
	if w.user("ann").LastSeen.IsZero() {
		t.Error("ann was never seen")
	}

	call("GET", "/audit?kind=user_revoked&since=1h", "", 200, `"actor":"script (token)","user":"bob"`)
	byAPI := call("GET", "/audit/export?format=csv&user=ann", "", 200)
	byCommand := w.tw("list", "events", "--user", "ann", "--format", "csv")
	if byAPI != byCommand {
		t.Error("the API and the command export different things")
	}
	twtest.Lacks(t, w.folderText("server"), token)
	w.tw("revoke", "token", "script")
	call("GET", "/users", "", 401)
}

func TestLeaseAPI(t *testing.T) {
	w := newWorld(t)
	w.configure("max_leases = 2\n")
	token := w.createToken("plane")
	id := strings.Repeat("ab", 32)
	body := `{"id": "` + id + `", "name": "job", "ports": ["9"]}`
	for _, c := range []struct {
		method, path, body string
		status             int
		want               string
	}{
		{"POST", "", body, 201, "PRIVATE KEY"},
		{"POST", "", body, 200, `"repeat":true`},
		{"POST", "", `{"name": "job", "ports": ["9"]}`, 409, "exists"},
		{"POST", "", `{"ports": ["9"], "expires": "2001-01-01"}`, 400, "past"},
		{"POST", "", `{"ports": ["9"], "id": "12"}`, 400, "64 hex"},
		{"POST", "", `{"ports": ["9"], "for": "9w"}`, 201, `"capped":true`},
		{"POST", "", `{"ports": ["9"]}`, 429, "max_leases"},
		{"PATCH", "/" + id, `{"for": "5m"}`, 200, `"repeat":false`},
		{"DELETE", "/" + id, "", 200, `"ended_by":"revoked"`},
		{"DELETE", "/" + id, "", 200, `"repeat":true`},
		{"POST", "", body, 200, `"ended_by":"revoked"`},
		{"GET", "", "", 200, `"total":2`},
		{"GET", "/nothing", "", 404, "no such lease"},
	} {
		status, text := w.api(token, c.method, "/api/v1/leases"+c.path, c.body)
		showsKeyAgain := status == http.StatusOK && strings.Contains(text, "PRIVATE")
		if status != c.status || !strings.Contains(text, c.want) || showsKeyAgain {
			t.Errorf("%v: %d %s", c, status, text)
		}
	}
	twtest.Lacks(t, w.keys(), "job")
}

// This runs the script of the docs as a control plane elsewhere would: through a forward to the API's port.
func TestControlPlaneScript(t *testing.T) {
	twtest.Need(t, "jq")
	w := newDoorWorld(t)
	target := twtest.Echo(t).Port
	_, port, _ := strings.Cut(strings.TrimPrefix(w.dashboardURL(), "http://"), ":")
	_, local := w.online("plane", twtest.Must(strconv.Atoi(port)))
	w.keygen("customer")
	cmd := exec.Command("bash", "-c", twtest.Block(t, "leases.md", "bash"), "rent.sh", w.path("customer.pub"), itoa(target))
	cmd.Env = []string{
		"PATH=" + os.Getenv("PATH"),
		"API=http://" + twtest.Local(local) + "/api/v1",
		"TOKEN=" + w.createToken("plane"),
	}
	enter := twtest.Must(cmd.StdinPipe())
	script := twtest.Start(t, cmd)
	script.Stdout.Await(t, "@127.0.0.1\n")

	words := strings.Fields(script.Stdout.String())
	forward := twtest.FreePort()
	// The printed command listens on the target's own port, which is taken on this machine.
	words[3] = fmt.Sprintf("%d:127.0.0.1:%d", forward, target)
	customer := twtest.Start(t, exec.Command("ssh", append(w.gatewayOptions("customer"), words[1:]...)...))
	twtest.Await(t, "the forward", func() bool { return twtest.Reaches(forward) })
	io.WriteString(enter, "\n")
	twtest.Contains(t, script.Expect(0), `"reason":"revoked"`, `"duration_seconds"`)
	customer.Expect(255)
}
