package dashboard

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access/token"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const (
	maxBody      = 1 << 20
	requestLimit = time.Minute

	// streamTick is how often a stream looks for news, and checks that its login still holds.
	streamTick = 250 * time.Millisecond
)

var (
	errNoLogin  = statusError{http.StatusUnauthorized, hint.New("you are not logged in", "get a link with: tw dashboard; a program needs a token from: tw create token")}
	errReadOnly = statusError{http.StatusForbidden, hint.New("this token is read-only", "make one that is not with: tw create token")}
	errOrigin   = statusError{http.StatusForbidden, errors.New("the request comes from another site")}
	errHost     = statusError{http.StatusForbidden, hint.New("the dashboard does not answer under this host name", "add the name to dashboard_hosts")}
	errNoPage   = statusError{http.StatusNotFound, errors.New("there is no such page")}
)

var contentPolicy = func() string {
	sum := sha256.Sum256([]byte(outsideStyle))
	return "default-src 'none'; script-src 'self'; style-src 'self' 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) +
		"'; img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
}()

// guard is the one way to the routes. It checks host, origin and login, sets the headers and limits, and reports
// what a route returns. A path that no route has needs a login too.
func (d *Dashboard) guard(routes []route) http.Handler {
	mux, options := http.NewServeMux(), make(map[string]routeOptions)
	for _, rt := range append(routes, route{"/", func(http.ResponseWriter, *http.Request) error { return errNoPage }, 0}) {
		options[rt.pattern] = rt.options
		mux.HandleFunc(rt.pattern, func(w http.ResponseWriter, r *http.Request) {
			if err := rt.handle(w, r); err != nil {
				d.fail(w, r, err)
			}
		})
	}
	origins := http.NewCrossOriginProtection()

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		r.Body = http.MaxBytesReader(w, r.Body, maxBody)
		limits, deadline := http.NewResponseController(w), time.Now().Add(requestLimit)
		_, _ = limits.SetReadDeadline(deadline), limits.SetWriteDeadline(deadline) // both protocols support them

		_, pattern := mux.Handler(r)
		who, err := d.admit(r, origins, options[pattern])
		if err != nil {
			d.log.Debug("request refused", "address", r.RemoteAddr, "route", pattern, "reason", err)
			d.fail(w, r, err)
			return
		}
		ctx, cancel := context.WithCancel(context.WithValue(audit.WithActor(r.Context(), who.actor), browserKey{}, who.browser))
		defer cancel()
		if options[pattern]&long == 0 {
			defer time.AfterFunc(requestLimit, cancel).Stop()
		} else {
			_ = limits.SetReadDeadline(time.Time{})
			go d.endWithLogin(ctx, r, cancel)
		}
		if r.Method != http.MethodGet { // open pages poll, which would drown the live log
			d.log.Debug("request", "address", r.RemoteAddr, "method", r.Method, "path", display.Clip(r.URL.Path, 200), "by", who.actor)
		}
		mux.ServeHTTP(w, r.WithContext(ctx))
	})
}

func (d *Dashboard) admit(r *http.Request, origins *http.CrossOriginProtection, options routeOptions) (caller, error) {
	switch {
	case !d.knowsHost(r):
		return caller{}, errHost
	case origins.Check(r) != nil:
		return caller{}, errOrigin
	case options&open != 0:
		return caller{}, nil
	}
	who, err := d.identify(r)
	if err == nil && who.readOnly && r.Method != http.MethodGet && r.Method != http.MethodHead {
		err = errReadOnly
	}
	return who, err
}

// endWithLogin calls end once the request's login no longer holds, or returns when ctx ends.
func (d *Dashboard) endWithLogin(ctx context.Context, r *http.Request, end func()) {
	for wait.Sleep(ctx, streamTick) {
		if _, err := d.identify(r); err != nil {
			end()
		}
	}
}

// knowsHost stops DNS rebinding. Loopback passes under any port, so that the dashboard works through a forward.
func (d *Dashboard) knowsHost(r *http.Request) bool {
	host, _, err := net.SplitHostPort(r.Host)
	if err != nil {
		host = strings.Trim(r.Host, "[]")
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		local, _ := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
		if ip.IsLoopback() || local != nil && local.AddrPort().Addr().Unmap() == ip {
			return true
		}
	}
	if slices.ContainsFunc(append([]string{"localhost"}, d.started.DashboardHosts...), func(known string) bool { return strings.EqualFold(known, host) }) {
		return true
	}
	leaf := d.leaf()
	return leaf != nil && leaf.VerifyHostname(host) == nil
}

// A caller is who has sent a request.
type caller struct {
	actor    string
	readOnly bool
	browser  *browser // nil for a token
}

func (d *Dashboard) identify(r *http.Request) (caller, error) {
	if header, given := r.Header["Authorization"]; given {
		scheme, text, _ := strings.Cut(header[0], " ")
		found, err := d.access.Tokens.Find(r.Context(), strings.TrimSpace(text))
		if !strings.EqualFold(scheme, "Bearer") || errors.Is(err, token.ErrUnknown) {
			return caller{}, errNoLogin
		}
		return caller{actor: found.Name + " (token)", readOnly: found.ReadOnly}, err
	}
	for _, cookie := range r.CookiesNamed(d.cookie("").Name) {
		if b := d.logins.find(cookie.Value); b != nil && (b.person == nil || d.stillOperator(r.Context(), *b.person)) {
			return caller{actor: b.actor, browser: b}, nil
		}
	}
	return caller{}, errNoLogin
}
