package dashboard

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestEveryRouteIsGuarded(t *testing.T) {
	s := loopbackSite(t)
	browser := s.browser()
	reader := s.token("reader", true)
	s.expect(s.send("POST", "/new-user", "name=ann&others=5432", browser), http.StatusSeeOther)
	code := strings.TrimPrefix(s.loginPath(), "/login?code=")
	before := twtest.Must(s.dir.DB.LastEventID(t.Context()))

	cookie := "Cookie: " + s.loginCookieName() + "="
	badCredentials := []string{
		"",
		"Authorization: ",
		"Authorization: Bearer ",
		"Authorization: Bearer twapi1_wrong",
		"Authorization: Bearer " + code,
		strings.Replace(reader, "Bearer", "Basic", 1),
		cookie,
		cookie + "wrong",
		cookie + code,
	}
	wildcards := strings.NewReplacer("{$}", "", "{file...}", "style.css", "{name}", "ann", "{id}", "1")
	for _, rt := range append(s.routes(), route{pattern: "GET /nowhere"}, route{pattern: "PUT /users"}) {
		if rt.pattern == "GET /healthz" {
			continue
		}
		method, path, _ := strings.Cut(wildcards.Replace(rt.pattern), " ")
		send := func(headers ...string) reply {
			return s.send(method, path, "name=ann&action=revoke&confirmed=1", headers...)
		}
		for _, credential := range badCredentials {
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

	if after := twtest.Must(s.dir.DB.LastEventID(t.Context())); after != before {
		t.Errorf("%d things were changed", after-before)
	}
	if text := s.expect(s.send("GET", "/healthz", ""), http.StatusOK).text(); text != "ok" {
		t.Errorf("healthz says %q", text)
	}
	s.expect(s.send("GET", "/api/v1/users/ann", "", reader, "Host: localhost:17080"), http.StatusOK)
}

func TestBeyondLoopbackNeedsTLS(t *testing.T) {
	_, err := newSite(t, map[string]string{"dashboard": ":0"})
	twtest.Contains(t, fmt.Sprint(err), "in the clear")

	ca := twtest.NewAuthority(t, "Test CA")
	cert, key := twtest.SaveCertificate(t, ca.Issue(time.Now(), "tw.example"))
	s := twtest.Must(newSite(t, map[string]string{
		"dashboard":          "127.0.0.1:0",
		"dashboard_tls_cert": cert,
		"dashboard_tls_key":  key,
	}))
	s.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: ca.Pool}}
	cookie := s.send("GET", s.loginPath(), "", "Host: tw.example").Cookies()[0]
	if !cookie.Secure {
		t.Error("the cookie is not Secure")
	}
}
