package dashboard

import (
	"context"
	"html"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access/token"
	"github.com/tw-tunnel/tw/internal/config"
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
	client *http.Client // The client follows no redirect.
}

// newSite starts a site whose server has those settings. The error is the one from [New].
func newSite(t testing.TB, given map[string]string) (*site, error) {
	dir := t.TempDir()
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	t.Cleanup(func() {
		stop()
		running.Wait()
	})

	r := twtest.Must(relay.New(ctx, relay.Config{Dir: dir, Settings: map[string]string{"listen": "127.0.0.1:0"}}))
	code := twtest.Must(relaydir.In(dir).CreateServer(ctx, "office"))
	running.Go(func() { r.Run(ctx) })

	server := twtest.Must(serve.New(ctx, serve.Config{Dir: dir, Join: code.String(), Settings: given}))
	running.Go(func() { server.Run(ctx) })
	twtest.Await(t, "the link", func() bool { return twtest.Must(ipc.GetStatus.Call(ctx, dir, ipc.Server, ipc.None{})).Ready })

	d, err := New(ctx, Config{Dir: dir})
	if err != nil {
		return nil, err
	}
	running.Go(func() { d.Run(ctx) })

	client := &http.Client{
		Transport:     &http.Transport{},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	t.Cleanup(client.CloseIdleConnections)
	return &site{Dashboard: d, t: t, client: client}, nil
}

func loopbackSite(t testing.TB) *site {
	return twtest.Must(newSite(t, map[string]string{"dashboard": "127.0.0.1:0"}))
}

// A reply is a response whose body is closed when the test ends.
type reply struct{ *http.Response }

func (r reply) text() string { return string(twtest.Must(io.ReadAll(r.Body))) }

// send makes a request. Each header is "Name: value", or is empty and left out.
func (s *site) send(method, path, body string, headers ...string) reply {
	s.t.Helper()
	req := twtest.Must(http.NewRequest(method, s.url+path, strings.NewReader(body)))
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if name == "Host" {
			req.Host = value
		} else if name != "" {
			req.Header.Set(name, value)
		}
	}
	resp, err := s.client.Do(req)
	twtest.Check(s.t, err)
	s.t.Cleanup(func() { resp.Body.Close() })
	return reply{Response: resp}
}

// expect checks r's status, and returns r.
func (s *site) expect(r reply, status int) reply {
	s.t.Helper()
	if r.StatusCode != status {
		s.t.Errorf("%s %s with %v: got %d, want %d", r.Request.Method, r.Request.URL.Path, r.Request.Header, r.StatusCode, status)
	}
	return r
}

// loginPath returns the path and query of a new login link.
func (s *site) loginPath() string { return strings.TrimPrefix(s.Link("tester"), s.url) }

// browser logs a new browser in, and returns the header with its cookie.
func (s *site) browser() string {
	cookie := s.send("GET", s.loginPath(), "").Cookies()[0]
	return "Cookie: " + cookie.Name + "=" + cookie.Value
}

// configure replaces tw.toml.
func (s *site) configure(text string) {
	twtest.Write(s.t, filepath.Join(s.dir.Path, config.File), text)
}

// openForm returns what a browser would post from the page at path, if its forms were one and were left as they are.
func (s *site) openForm(path, browser string) url.Values {
	form := make(url.Values)
	inputs := regexp.MustCompile(`<input[^>]* name="([^"]+)" value="([^"]*)"[^>]*>`)
	for _, input := range inputs.FindAllStringSubmatch(s.expect(s.send("GET", path, "", browser), http.StatusOK).text(), -1) {
		if !strings.Contains(input[0], `type="checkbox"`) || strings.Contains(input[0], " checked") {
			form.Add(input[1], html.UnescapeString(input[2]))
		}
	}
	return form
}

// submit posts a form, and returns the page that it leads to.
func (s *site) submit(path string, form url.Values, browser string) string {
	s.t.Helper()
	r := s.expect(s.send("POST", path, form.Encode(), browser), http.StatusSeeOther)
	return s.send("GET", r.Header.Get("Location"), "", browser).text()
}

// token makes a token, and returns the header with it.
func (s *site) token(name string, scope token.Scope) string {
	_, secret, err := s.dir.Tokens.Create(s.t.Context(), name, scope, time.Time{})
	twtest.Check(s.t, err)
	return "Authorization: Bearer " + secret
}
