package dashboard

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/relay"
	"github.com/tw-tunnel/tw/serve"
)

// A site is a relay, a server and its dashboard, in this process.
type site struct {
	*Dashboard
	t      testing.TB
	client *http.Client
}

func newSite(t testing.TB, given map[string]string) (*site, error) {
	dir := t.TempDir()
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	t.Cleanup(func() { stop(); running.Wait() })
	r := twtest.Must(relay.New(ctx, relay.Config{Dir: dir, Settings: map[string]string{"listen": "127.0.0.1:0"}}))
	code := twtest.Must(relaydir.In(dir).CreateServer(ctx, "office"))
	running.Go(func() { r.Run(ctx) })
	s := twtest.Must(serve.New(ctx, serve.Config{Dir: dir, Join: code.String(), Settings: given}))
	running.Go(func() { s.Run(ctx) })
	twtest.Await(t, "the link", func() bool { return twtest.Must(ipc.GetStatus.Call(ctx, dir, ipc.Server, ipc.None{})).Ready })
	d, err := New(ctx, Config{Dir: dir})
	if err != nil {
		return nil, err
	}
	running.Go(func() { d.Run(ctx) })
	client := &http.Client{Transport: &http.Transport{}, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	t.Cleanup(client.CloseIdleConnections)
	return &site{d, t, client}, nil
}

func loopbackSite(t testing.TB) *site {
	return twtest.Must(newSite(t, map[string]string{"dashboard": "127.0.0.1:0"}))
}

// A reply's body is closed when the test ends.
type reply struct{ *http.Response }

func (r reply) text() string { return string(twtest.Must(io.ReadAll(r.Body))) }

// send makes a request. Each header is "Name: value".
func (s *site) send(method, path, body string, headers ...string) reply {
	s.t.Helper()
	req := twtest.Must(http.NewRequest(method, s.url+path, strings.NewReader(body)))
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			req.Host = value
		} else if name != "" {
			req.Header.Set(name, value)
		}
	}
	resp, err := s.client.Do(req)
	twtest.Check(s.t, err)
	s.t.Cleanup(func() { resp.Body.Close() })
	return reply{resp}
}

func (s *site) loginPath() string { return strings.TrimPrefix(s.Link("tester"), s.url) }

func (s *site) browser() (header string) {
	cookie := s.send("GET", s.loginPath(), "").Cookies()[0]
	return "Cookie: " + cookie.Name + "=" + cookie.Value
}

func (s *site) token(name string, readOnly bool) (header string) {
	_, text, err := s.access.Tokens.Create(s.t.Context(), name, readOnly)
	return "Authorization: Bearer " + twtest.Must(text, err)
}

func (s *site) expect(r reply, status int) reply {
	s.t.Helper()
	if r.StatusCode != status {
		s.t.Errorf("%s %s with %v: got %d, want %d", r.Request.Method, r.Request.URL.Path, r.Request.Header, r.StatusCode, status)
	}
	return r
}

func TestEveryRouteIsGuarded(t *testing.T) {
	s := loopbackSite(t)
	browser, reader, cookieName := s.browser(), s.token("reader", true), s.cookie("").Name
	s.expect(s.send("POST", "/new-user", "name=ann&others=5432", browser), http.StatusSeeOther)
	code := strings.TrimPrefix(s.loginPath(), "/login?code=")
	before := twtest.Must(s.access.DB.LastEventID(t.Context()))

	for _, rt := range append(s.routes(), route{pattern: "GET /nowhere"}, route{pattern: "PUT /users"}) {
		if rt.pattern == "GET /healthz" {
			continue
		}
		method, path, _ := strings.Cut(strings.NewReplacer("{$}", "", "{file...}", "style.css", "{name}", "ann", "{id}", "1").Replace(rt.pattern), " ")
		send := func(headers ...string) reply {
			return s.send(method, path, "name=ann&action=revoke&confirmed=1", headers...)
		}
		for _, credential := range []string{
			"", "Authorization: ", "Authorization: Bearer ", "Authorization: Bearer twapi1_wrong", "Authorization: Bearer " + code,
			strings.Replace(reader, "Bearer", "Basic", 1), "Cookie: " + cookieName + "=", "Cookie: " + cookieName + "=wrong", "Cookie: " + cookieName + "=" + code,
		} {
			r := s.expect(send(credential), http.StatusUnauthorized)
			twtest.Contains(t, r.Header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'")
			twtest.Lacks(t, r.text(), "5432")
		}
		s.expect(send(browser, "Host: rebound.example"), http.StatusForbidden)
		if method != http.MethodGet {
			s.expect(send(reader), http.StatusForbidden)
			s.expect(send(browser, "Origin: http://127.0.0.1:1"), http.StatusForbidden)
			s.expect(send(browser, "Sec-Fetch-Site: same-site"), http.StatusForbidden)
		}
	}
	if after := twtest.Must(s.access.DB.LastEventID(t.Context())); after != before {
		t.Errorf("%d things were changed", after-before)
	}
	if text := s.expect(s.send("GET", "/healthz", ""), http.StatusOK).text(); text != "ok" {
		t.Errorf("healthz says %q", text)
	}
	s.expect(s.send("GET", "/api/v1/users/ann", "", reader, "Host: localhost:17080"), http.StatusOK)
}

func TestALinkAndABundleWorkOnce(t *testing.T) {
	s := loopbackSite(t)
	link := s.loginPath()
	s.expect(s.send("HEAD", link, ""), http.StatusUnauthorized)
	if cookie := s.expect(s.send("GET", link, ""), http.StatusSeeOther).Cookies()[0]; !cookie.HttpOnly || cookie.SameSite != http.SameSiteLaxMode {
		t.Errorf("the cookie is %v", cookie)
	}
	s.expect(s.send("GET", link, ""), http.StatusUnauthorized)

	mine := s.browser()
	form := s.expect(s.send("POST", "/new-user", "name=..%2Fx&others=5432&note=kept", mine), http.StatusBadRequest).text()
	twtest.Contains(t, form, "not a valid name", `value="kept"`)
	download := s.send("POST", "/new-user", "name=ann&others=5432", mine).Header.Get("Location") + "/download"
	s.expect(s.send("GET", download, "", s.browser()), http.StatusGone)
	s.expect(s.send("GET", download, "", s.token("reader", true)), http.StatusGone)
	twtest.Contains(t, s.send("GET", download, "", mine).text(), "PRIVATE KEY")
	s.expect(s.send("GET", download, "", mine), http.StatusGone)
}

func TestALinkLapses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l logins
		code := l.newCode("tester")
		time.Sleep(codeLifetime + time.Second)
		if _, ok := l.codes.get(code, true); ok {
			t.Error("the link still works")
		}
	})
}

func TestStreams(t *testing.T) {
	s := loopbackSite(t)
	browser, token := s.browser(), s.token("watcher", true)
	nextEvent := func(lines *bufio.Scanner) (id, name string) {
		for lines.Scan() {
			if rest, ok := strings.CutPrefix(lines.Text(), "id: "); ok {
				id = rest
			} else if name, ok := strings.CutPrefix(lines.Text(), "event: "); ok {
				return id, name
			}
		}
		return "", ""
	}
	s.client.Timeout = twtest.Timeout
	first := bufio.NewScanner(s.send("GET", "/api/v1/events", "", browser).Body)
	log := s.send("GET", "/api/v1/log", "", browser)
	s.send("POST", "/new-user", "name=ann&others=5432", browser)
	id, name := nextEvent(first)
	twtest.Contains(t, name, "user_created")

	s.send("POST", "/users", "name=ann&action=suspend", browser)
	resumed := bufio.NewScanner(s.send("GET", "/api/v1/events", "", token, "Last-Event-ID: "+id).Body)
	_, name = nextEvent(resumed)
	twtest.Contains(t, name, "user_suspended")

	s.send("POST", "/logout", "", browser)
	twtest.Check(t, s.access.Tokens.Revoke(t.Context(), "watcher"))
	for _, stream := range []*bufio.Scanner{first, resumed, bufio.NewScanner(log.Body)} {
		for stream.Scan() {
		}
		twtest.Check(t, stream.Err())
	}
	s.expect(s.send("GET", "/", "", browser), http.StatusUnauthorized)
}

func TestBeyondLoopbackNeedsTLS(t *testing.T) {
	_, err := newSite(t, map[string]string{"dashboard": ":0"})
	twtest.Contains(t, fmt.Sprint(err), "in the clear")

	ca := twtest.NewAuthority(t, "Test CA")
	cert, key := twtest.SaveCertificate(t, ca.Issue(time.Now(), "tw.example"))
	s := twtest.Must(newSite(t, map[string]string{"dashboard": "127.0.0.1:0", "dashboard_tls_cert": cert, "dashboard_tls_key": key}))
	s.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: ca.Pool}}
	if !s.send("GET", s.loginPath(), "", "Host: tw.example").Cookies()[0].Secure {
		t.Error("the cookie is not Secure")
	}
}

func TestSettingsAndFlags(t *testing.T) {
	s := twtest.Must(newSite(t, map[string]string{"dashboard": "127.0.0.1:0", "log_level": "info", "log_destinations": "false"}))
	browser := s.browser()
	for body, status := range map[string]int{
		`{"log_destinations": true}`: 409, `{"dashboard": ":80"}`: 400, `{"log_level": "warn", "relay_listen": "nowhere"}`: 400,
	} {
		s.expect(s.send("PATCH", "/api/v1/settings", body, browser), status)
	}
	if s.hub.Level("log_level") != "info" {
		t.Error("half of a refused change took effect")
	}
	s.send("POST", "/settings", url.Values{"log_level": {"DEBUG"}, "log_format": {"json"}}.Encode(), browser)
	twtest.Contains(t, s.send("GET", "/logs", "", browser).text(), "--log-level overrules", `value="debug" selected`)
	twtest.Contains(t, s.send("GET", "/users", "", browser).text(), "Restart tw serve to apply log_format")
}

func TestOpenAPIMatchesTheRoutes(t *testing.T) {
	text := twtest.Must(files.ReadFile("openapi.yaml"))
	var spec struct {
		Paths      map[string]map[string]yaml.Node
		Components map[string]map[string]struct{ Properties map[string]yaml.Node }
	}
	twtest.Check(t, yaml.Unmarshal(text, &spec))
	var described, served []string
	for path, methods := range spec.Paths {
		for method := range methods {
			if method != "parameters" {
				described = append(described, strings.ToUpper(method)+" "+path)
			}
		}
	}
	for _, rt := range new(Dashboard).routes() {
		if strings.Contains(rt.pattern, " /api/") {
			served = append(served, rt.pattern)
		}
	}
	same := func(what string, described, actual []string) {
		slices.Sort(described)
		if slices.Sort(actual); !slices.Equal(described, actual) {
			t.Errorf("%s:\ndescribed %v\nactual    %v", what, described, actual)
		}
	}
	same("routes", described, served)

	for name, value := range map[string]any{
		"User": access.User{}, "Outcome": access.Outcome{}, "Session": ipc.Session{}, "PastSession": audit.Session{},
		"Event": audit.Event{}, "Rights": request.Rights{}, "Proof": request.Credential{}, "Page": position{},
		"NewLease": newLease{}, "LeaseOutcome": lease.Outcome{}, "Connect": lease.Connect{},
	} {
		var properties, fields []string
		for property := range spec.Components["schemas"][name].Properties {
			properties = append(properties, property)
		}
		for field := range reflect.TypeOf(value).Fields() {
			fields = append(fields, strings.Split(field.Tag.Get("json"), ",")[0])
		}
		same(name, properties, fields)
	}
	for _, ref := range regexp.MustCompile(`#/components/(\w+)/(\w+)`).FindAllStringSubmatch(string(text), -1) {
		if _, ok := spec.Components[ref[1]][ref[2]]; !ok {
			t.Errorf("%s leads nowhere", ref[0])
		}
	}
}
