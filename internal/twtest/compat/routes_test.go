package compat

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/hex"
	"fmt"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"path"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

var placeholder = regexp.MustCompile(`\{\w+\}`)

// splitRoute returns the method and the path of a route such as "GET /users/{name}", with value in the placeholder.
func splitRoute(route, value string) (method, path string) {
	method, pattern, _ := strings.Cut(route, " ")
	return method, placeholder.ReplaceAllLiteralString(pattern, value)
}

// newBrowser returns a client that keeps cookies and follows no redirect.
func newBrowser() *http.Client {
	return &http.Client{
		Jar:           twtest.Must(cookiejar.New(nil)),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       twtest.Timeout,
	}
}

func (s *scenario) apiRequest(route, value, body string) *http.Request {
	method, path := splitRoute(route, value)
	request := s.server.dashboardRequest(method, path, body)
	request.Header.Set("Authorization", "Bearer "+s.token)
	return request
}

// api calls a route with the token, adds its status and the keys of its answer, and returns the answer.
func (s *scenario) api(route, value, body string) string {
	s.t.Helper()
	answer := send(s.t, http.DefaultClient, s.apiRequest(route, value, body))
	s.seen.add("route dashboard %s: %d", route, answer.status)
	if strings.Contains(answer.header.Get("Content-Type"), "json") {
		s.seen.addJSON(s.t, fmt.Sprintf("%s %d", route, answer.status), answer.body)
	}
	return answer.body
}

// awaitAPI waits until the answer to a GET has text.
func (s *scenario) awaitAPI(path, text string) {
	s.t.Helper()
	twtest.Await(s.t, text+" at "+path, func() bool {
		answer := send(s.t, http.DefaultClient, s.apiRequest("GET "+path, "", ""))
		return strings.Contains(answer.body, text)
	})
}

// stream reads server-sent events up to the one that has last, and adds their keys.
func (s *scenario) stream(route, last string) {
	response, err := newBrowser().Do(s.apiRequest(route, "", ""))
	twtest.Check(s.t, err)
	defer response.Body.Close()
	s.seen.add("route dashboard %s: %d", route, response.StatusCode)
	lines := bufio.NewScanner(response.Body)
	for lines.Scan() {
		data, found := strings.CutPrefix(lines.Text(), "data: ")
		if !found {
			continue
		}
		s.seen.addJSON(s.t, route, data)
		if strings.Contains(data, last) {
			return
		}
	}
}

func (s *scenario) callUserAPI() {
	const rights = `"ports": ["5432"], "expires": "7d", "note": "a note", "accounts": ["deploy"]`
	key := keyLine(s.newKey("jan.pub").PublicKey())
	s.api("POST /api/v1/users", "", `{"name": "hal", `+rights+`}`)
	s.api("POST /api/v1/users", "", `{"name": "ida", "copy_from": "hal", "invite": true}`)
	s.api("POST /api/v1/users", "", `{"name": "ivo", "ports": ["22"], "invite": true}`) // A shell gets a link.
	s.api("POST /api/v1/users", "", `{"name": "jan", "ports": ["5432"], "key": "`+key+`"}`)
	s.api("POST /api/v1/users", "", `{"name": "kim", "certificate": true}`)
	twtest.Contains(s.t, s.api("GET /api/v1/users", "", ""), `"hal"`, `"ida"`, `"jan"`, `"kim"`)
	s.api("POST /api/v1/users", "", `{"name": "hal", "ports": ["5432"]}`)
	s.api("GET /api/v1/users/{name}", "ann", "")
	s.api("GET /api/v1/users/{name}", "fay", "")
	s.api("GET /api/v1/users/{name}", "nobody", "")
	s.api("PATCH /api/v1/users/{name}", "hal", `{`+rights+`}`)
	s.api("POST /api/v1/users/{name}/suspend", "hal", "")
	s.api("POST /api/v1/users/{name}/resume", "hal", "")
	s.api("POST /api/v1/users/{name}/rotate", "hal", `{"invite": true}`)
	s.api("POST /api/v1/users/{name}/rotate", "hal", `{}`)
	s.api("POST /api/v1/batch", "", `{"action": "suspend", "names": ["hal", "nobody"]}`)
	s.api("DELETE /api/v1/users/{name}", "hal", "")
}

func (s *scenario) callLeaseAPI() {
	id := strings.Repeat("ab", 32)
	lease := fmt.Sprintf(`{"id": %q, "name": "job", "ports": ["5432"], "for": "1h", "single_connection": true,
		"reason": "a reason", "doors": ["ssh", "http", "mesh"], "peer": "127.0.0.1", "key": %q}`,
		id, keyLine(s.newKey("job.pub").PublicKey()))
	s.api("POST /api/v1/leases", "", lease)
	s.api("POST /api/v1/leases", "", lease)
	end := time.Now().Add(time.Hour).Format(time.RFC3339)
	s.api("POST /api/v1/leases", "", `{"name": "invited", "ports": ["22"], "accounts": ["deploy"], "invite": true, `+
		`"expires": "`+end+`"}`)
	s.api("POST /api/v1/leases", "", `{"name": "bundled", "ports": ["5432"]}`)
	s.api("GET /api/v1/leases/{id}", id, "")
	s.api("PATCH /api/v1/leases/{id}", id, `{"for": "1h"}`)
	s.api("DELETE /api/v1/leases/{id}", id, "")
	s.api("GET /api/v1/leases/{id}", id, "")
	s.api("GET /api/v1/leases", "", "")
}

func (s *scenario) callSettingsAPI() {
	s.api("PATCH /api/v1/settings", "", `{"log_level_ssh": "debug", "max_sessions": "500"}`)
	s.api("GET /api/v1/settings", "", "")
	s.api("PUT /api/v1/services/{name}", "postgres", `{"target": 5432}`)
	s.api("PUT /api/v1/services/{name}", "web", `{"target": "127.0.0.1:8080"}`)
	s.api("GET /api/v1/services", "", "")
	s.api("DELETE /api/v1/services/{name}", "web", "")
}

func (s *scenario) callSessionAPI(client *twtest.Process) {
	s.awaitAPI("/api/v1/throughput", `"time"`)
	s.api("GET /api/v1/throughput", "", "")
	s.api("GET /api/v1/status", "", "")
	s.api("GET /api/v1/openapi.yaml", "", "")
	s.api("GET /healthz", "", "")
	s.seen.addMetrics(s.api("GET /metrics", "", ""))
	s.api("POST /api/v1/notices", "", `{"text": "back at one", "user": "ann"}`)
	id := field(s.t, s.api("GET /api/v1/sessions", "", ""), "items.id")
	s.api("DELETE /api/v1/sessions/{id}", id, "")
	client.Wait()
	s.awaitAPI("/api/v1/past-sessions", id)
	s.api("GET /api/v1/past-sessions?per_page=1", "", "")
}

func (s *scenario) callAuditAPI() {
	s.api("GET /api/v1/audit?per_page=1000", "", "")
	s.api("GET /api/v1/audit?per_page=1&kind=user_created", "", "")
	s.api("GET /api/v1/audit/export?format=jsonl", "", "")
	heading, _, _ := strings.Cut(s.api("GET /api/v1/audit/export?format=csv", "", ""), "\n")
	for number, column := range strings.Split(strings.TrimSpace(heading), ",") {
		s.seen.add("csv audit: column %d is %s", number+1, column)
	}
	s.stream("GET /api/v1/events?after=0", "session_disconnected")
	s.stream("GET /api/v1/log", "")
}

func (s *scenario) visitPages() {
	browser := newBrowser()
	// visit adds the status of a page, and returns where it redirects to.
	visit := func(route, value, form string) string {
		method, path := splitRoute(route, value)
		request := s.server.dashboardRequest(method, path, form)
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		answer := send(s.t, browser, request)
		s.seen.add("route dashboard %s: %d", route, answer.status)
		return answer.header.Get("Location")
	}
	link := twtest.Must(url.Parse(field(s.t, s.tw(s.server, "dashboard"), "url")))
	visit("GET /signon", "", "")
	visit("GET /login?{query}", link.RawQuery, "")
	for _, page := range []string{"/", "/users", "/new-user", "/leases", "/new-lease", "/sessions", "/audit", "/logs", "/settings"} {
		visit("GET "+page, "", "")
	}
	visit("GET /assets/{file}", "vendor/htmx.min.js", "")

	bundle := path.Base(visit("POST /new-user", "", "name=lea&others=5432"))
	visit("GET /bundles/{id}", bundle, "")
	visit("GET /bundles/{id}/download", bundle, "")
	visit("GET /users/{name}", "lea", "")
	visit("POST /users/{name}", "lea", "others=5433")
	visit("POST /users", "", "action=suspend&name=lea")
	visit("POST /new-lease", "", "name=visit&others=5432&expires=1h")
	visit("POST /leases/{id}/extend", "visit", "")
	visit("POST /leases/{id}/revoke", "visit", "")
	visit("POST /sessions/{id}/disconnect", "ended", "")
	visit("POST /settings", "", "max_leases=20")
	visit("POST /services", "", "name=wiki&target=3000")
	visit("POST /logout", "", "")
}

// visit adds the status with which the server called name, at base, answers a route.
func (s *scenario) visit(name string, client *http.Client, base, route, value string, header map[string]string) {
	s.t.Helper()
	method, path := splitRoute(route, value)
	request := twtest.Must(http.NewRequest(method, base+path, nil))
	for key, text := range header {
		request.Header.Set(key, text)
	}
	response, err := client.Do(request)
	twtest.Check(s.t, err)
	response.Body.Close()
	s.seen.add("route %s %s: %d", name, route, response.StatusCode)
}

// visitRelay leaves the details of the carriers to the tests that mix versions.
func (s *scenario) visitRelay() {
	client := newBrowser()
	client.Transport = &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableKeepAlives: true}
	base := "https://" + twtest.Local(s.relay.port)
	for _, page := range []string{"/", "/missing", "/console", "/console/", "/console/signon.html"} {
		s.visit("relay", client, base, "GET "+page, "", nil)
	}
	secret := field(s.t, twtest.Read(s.t, s.path("relay/relay/state.json")), "path")
	s.visit("relay", client, base, "GET {secret}", secret, map[string]string{"Connection": "Upgrade", "Upgrade": "websocket"})

	key := s.newKey("door.pub")
	id := s.server.field("lease.id", "create", "lease", "door", "--port", s.target, "--door", "http", "--key", "door.pub")
	now := strconv.FormatInt(time.Now().Unix(), 10)
	nonce := rand.Text()
	signature := twtest.Must(key.Sign(rand.Reader, fmt.Appendf(nil, "tw-lease-v1\n%s\n%s\n%s\n", id, now, nonce)))
	s.visit("relay", client, base, "POST /tunnel/{id}/tcp", id, map[string]string{
		"Connection":  "Upgrade",
		"Upgrade":     "tcp",
		"X-Timestamp": now,
		"X-Nonce":     nonce,
		"X-Signature": hex.EncodeToString(signature.Blob),
	})
}

func (s *scenario) visitConsole() {
	laptop := s.machine(s.binary, "console")
	console := laptop.start("console", "--port", strconv.Itoa(laptop.port), "--no-browser", "--json")
	console.Stdout.Await(s.t, "\n")
	s.seen.addJSON(s.t, "tw console", console.Stdout.String())
	for _, route := range []string{"GET /", "GET /console/", "GET /console/signon.html", "HEAD /console/carry"} {
		s.visit("console", newBrowser(), "http://"+twtest.Local(laptop.port), route, "", nil)
	}
	console.Stop()
}

// callSockets uses each method of the command sockets. Those that take an id get one that names nothing.
func (s *scenario) callSockets() {
	s.callSocket("relay", "relay", "status", "{}")
	s.callSocket("relay", "relay", "reload", "{}")
	s.callSocket("server", "server", "status", "{}")
	s.callSocket("server", "server", "sessions", "{}")
	s.callSocket("server", "server", "apply", `{"fingerprints": [], "bars": true}`)
	s.callSocket("server", "server", "notify", `{"user": "ann", "text": "back at two"}`)
	s.callSocket("server", "server", "disconnect", `"ended"`)
	s.callSocket("server", "server", "join", "999")
	s.callSocket("server", "server", "leave", "999")
	s.callSocket("server", "dashboard", "status", "{}")
	s.callSocket("server", "dashboard", "link", `"operator"`)
}

func (s *scenario) callSocket(dir, process, method, question string) {
	s.t.Helper()
	transport := &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(s.path(dir), process+".sock"))
		},
	}
	request := twtest.Must(http.NewRequest(http.MethodPost, "http://tw/v1/"+method, strings.NewReader(question)))
	answer := send(s.t, &http.Client{Transport: transport}, request)
	source := fmt.Sprintf("%s.sock POST /v1/%s", process, method)
	s.seen.add("route %s: %d", source, answer.status)
	if answer.status == http.StatusOK {
		s.seen.addJSON(s.t, source, answer.body)
	}
}
