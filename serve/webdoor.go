package serve

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/acme"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/admit"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/webapp"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// The web door takes a browser's TLS from a relay. If the first request on a connection has a cookie that gives the
// application, the whole connection becomes a forward in that browser's session (browser.go). Any other connection gets one
// of the door's own pages (webdoor_pages.go), and is closed. Those sign it on and out (webdoor_signon.go).

// These bound what strangers can make the server hold. They have a limiter of their own, so they displace no user's login.
const (
	maxStrangers           = 1024
	maxStrangersPerNetwork = 256
	maxFirstHeader         = 64 << 10
)

// A webDoor is what a server keeps for its published applications.
type webDoor struct {
	changed   wait.Notifier // It is notified when a relay has answered about the sites.
	strangers admit.Limiter[netip.Prefix]
	certs     siteCerts
	browsers  browserTable
}

func newWebDoor(log *slog.Logger) *webDoor {
	return &webDoor{
		changed:   wait.NewNotifier(),
		strangers: admit.Limiter[netip.Prefix]{MaxHandshakes: maxStrangers, MaxPerSource: maxStrangersPerNetwork},
		certs:     siteCerts{log: log, issued: make(map[string]issuedCert)},
		browsers:  browserTable{open: make(map[browserID]*browser)},
	}
}

var errNotPublished = errors.New("the application is not published")

// checkSite refuses whoever has come to an application that settings do not publish.
func (o origin) checkSite(settings config.Settings) error {
	if o.entrance == byBrowser && !settings.IsPublished(o.site.service) {
		return access.Refuse(tunnel.Denied, errNotPublished)
	}
	return nil
}

// serveWebDoor serves a connection that a relay has passed on by its TLS name, and closes it.
func (s *Server) serveWebDoor(ctx context.Context, raw net.Conn, o origin) {
	defer raw.Close()
	stop := context.AfterFunc(ctx, func() { raw.Close() })
	defer stop()
	asStranger, cancel := context.WithCancel(ctx)
	defer cancel()
	slot, _ := s.webDoor.strangers.Take(admit.Network(o.from.Addr()), time.Now().Add(keepalive.Handshake), func() {
		cancel()
		raw.Close()
	})
	if slot == nil {
		return
	}
	defer slot.Release()

	conn, first, err := s.readFirstRequest(ctx, raw, &o)
	if err != nil {
		s.log.Debug("connection closed", "address", o.from, "relay", o.via(), "reason", err)
		return
	}
	defer conn.Close()
	key, err := s.checkRequest(o, first)
	if err == nil {
		err = s.forwardBrowser(ctx, o, key, func() (netio.End, error) {
			slot.Release()
			first = nil // Only a refusal needs it, and its header may be large.
			return conn, nil
		})
	}
	if err != nil {
		answerOnce(conn, first.WithContext(asStranger), doorPages{server: s, origin: o, refusal: err})
	}
}

// readFirstRequest ends the TLS, sets the site of o, and reads the header of a request. The connection yields that header
// again, and the request has no body.
func (s *Server) readFirstRequest(ctx context.Context, raw net.Conn, o *origin) (*browserConn, *http.Request, error) {
	getCertificate := func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		sites := o.uplink.sites(s.dir.Settings.Get())
		i := slices.IndexFunc(sites, func(s site) bool { return s.host() == target.CanonicalHost(hello.ServerName) })
		if i < 0 {
			return nil, errNotPublished
		}
		o.site = sites[i]
		return s.webDoor.certs.get(o.site.host(), hello)
	}
	// Without HTTP/2, a browser never sends one application's requests on the connection of another.
	secure := tls.Server(raw, &tls.Config{
		GetCertificate:         getCertificate,
		NextProtos:             []string{"http/1.1", acme.Protocol},
		MinVersion:             tls.VersionTLS12,
		SessionTicketsDisabled: true,
	})
	if err := secure.HandshakeContext(ctx); err != nil {
		return nil, nil, err
	}
	var early bytes.Buffer
	first, err := http.ReadRequest(bufio.NewReader(io.TeeReader(limitFields(io.LimitReader(secure, maxFirstHeader)), &early)))
	if errors.Is(err, errTooManyFields) || err != nil && early.Len() == maxFirstHeader {
		page := newPageWriter()
		http.Error(page, "tw: The request's header is too large.", http.StatusRequestHeaderFieldsTooLarge)
		page.send(secure, nil)
		linger(secure)
		return nil, nil, errors.New("its request's header is too large")
	}
	if err != nil {
		return nil, nil, errors.New("it sent no HTTP request") // The cause may quote a cookie.
	}
	first.Body = http.NoBody
	first.Trailer = nil // One field can announce thousands.
	gone := make(chan struct{})
	conn := &browserConn{Conn: netio.Unread(secure, early.Bytes()), secure: secure, gone: gone}
	conn.markGone = sync.OnceFunc(func() { close(gone) })
	return conn, first, nil
}

var (
	errOwnPage  = errors.New("the request is for a page of tw's own")
	errNoCookie = errors.New("the browser has not signed on")
)

// checkRequest returns the key of a browser whose request may go to the application, by the rights of now. With an error, it
// returns the key if there is one.
func (s *Server) checkRequest(o origin, r *http.Request) (ssh.PublicKey, error) {
	if strings.HasPrefix(r.URL.Path, ownPages) {
		return nil, errOwnPage
	}
	key, err := s.keyOfCookie(o.site, r)
	if err != nil {
		return nil, err
	}
	entry, err := s.authorize(o, identity{key: key})
	if err != nil {
		return key, err
	}
	return key, permissionsOf(entry, s.dir.Settings.Get()).Check(o.site.target(), netip.Addr{})
}

func (s site) target() target.Target { return target.Target{Kind: target.Web, Host: s.service} }

// openPublished is [session.openWeb] for a browser at the web door. A request that may not go to the application in this
// session is sent round again on a new connection, where the door decides afresh. So the answer to signing out is never on a
// connection that signing out cuts.
func (sess *session) openPublished(ctx context.Context, proxyConfig webapp.Config) opened {
	o := sess.origin()
	proxyConfig.Origin = o.site.origin
	proxyConfig.IsLocal = false
	proxyConfig.PrivateCookie = loginCookie
	proxy := webapp.New(proxyConfig)
	context.AfterFunc(ctx, proxy.Close)
	return sess.server.serveHTTP(ctx, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		key, err := sess.server.checkRequest(o, r)
		if err == nil && sshkey.Text(key) == sshkey.Text(sess.key) {
			proxy.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Connection", "close")
		w.Header().Set("Cache-Control", "no-store")
		if _, ok := proxy.Admit(w, r); ok {
			again := o.site.origin.String() + r.URL.RequestURI()
			//nolint:gosec // Admit has seen that a slash ends the origin.
			http.Redirect(w, r, again, http.StatusTemporaryRedirect)
		}
	}))
}

// A browserConn is what a browser sends inside its TLS. It implements netio.End.
type browserConn struct {
	net.Conn
	secure   *tls.Conn
	gone     <-chan struct{}
	markGone func()
}

func (c *browserConn) CloseWrite() error     { return c.secure.CloseWrite() }
func (c *browserConn) Gone() <-chan struct{} { return c.gone }

func (c *browserConn) Close() error {
	c.markGone()
	return c.secure.Close()
}

// Abort leaves out the alert with which TLS ends in good order.
func (c *browserConn) Abort() {
	c.markGone()
	c.secure.NetConn().Close()
}
