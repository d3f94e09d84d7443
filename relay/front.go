package relay

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pires/go-proxyproto"

	"github.com/tw-tunnel/tw/internal/console"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
)

// httpServer returns the front door. The streams that it accepts go on until life ends.
func (r *Relay) httpServer(life context.Context) *http.Server {
	carriers := &carrier.Handler{
		Path:   r.state.Path,
		Accept: func(req *http.Request, conn net.Conn) { r.accept(life, conn, r.realAddress(req), visitorOf(req)) },
		Known: func(req *http.Request) {
			v := visitorOf(req)
			v.known.Store(true)
			v.seat.Load().leave()
		},
		Stranger: http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			switch {
			case r.settings.Console && console.Serve(w, req):
			case len(r.settings.HTTPDoor) > 0 && r.serveHTTPDoor(life, w, req):
			default:
				r.site.ServeHTTP(w, req)
			}
		}),
	}
	return &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			w.Header().Set("Server", "nginx")
			carriers.ServeHTTP(w, req)
		}),
		ConnContext:                  carrier.ConnContext,
		DisableGeneralOptionsHandler: true,
		ReadTimeout:                  keepalive.Handshake,
		WriteTimeout:                 keepalive.Handshake,
		MaxHeaderBytes:               carrier.MaxHeaderBytes,
		HTTP2:                        &http.HTTP2Config{MaxConcurrentStreams: 250, MaxReceiveBufferPerConnection: 4<<20 - 1, MaxReceiveBufferPerStream: 1 << 20},
		ErrorLog:                     slog.NewLogLogger(r.log.Handler(), slog.LevelDebug),
	}
}

// A frontListener prepares each connection for the HTTP server.
type frontListener struct {
	net.Listener
	relay *Relay
	tls   *tls.Config // nil behind a web server that has the TLS
}

func (l frontListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return carrier.Wrap(&visitor{Conn: l.relay.unwrap(conn), tcp: conn.(*net.TCPConn), relay: l.relay}, l.tls), nil
}

// unwrap returns a new connection without the PROXY header that a trusted peer may send, and with its address.
func (r *Relay) unwrap(conn net.Conn) net.Conn {
	if conn = netio.Quick(conn); r.trusted.Contain(addressOf(conn.RemoteAddr().String()).Addr()) {
		return proxyproto.NewConn(conn, proxyproto.SetReadHeaderTimeout(keepalive.Handshake))
	}
	return conn
}

// A visitor is a TCP connection. It takes its seat at the first read, since only then is a PROXY header known.
type visitor struct {
	net.Conn
	tcp     *net.TCPConn
	relay   *Relay
	once    sync.Once
	refused bool
	seat    atomic.Pointer[seat]
	known   atomic.Bool // it has served a stream that layer 1 admitted
}

// dismissUnlessKnown closes a connection that has given its seat to a stream which came to nothing, once the
// refusal has had time to leave. It would otherwise stay open, uncounted.
func (v *visitor) dismissUnlessKnown() {
	time.AfterFunc(time.Second, func() {
		if v.seat.Load() != nil && !v.known.Load() {
			v.Close()
		}
	})
}

func visitorOf(req *http.Request) *visitor { return carrier.Socket(req).(*visitor) }

var errLimit = errors.New("too many connections")

func (v *visitor) Read(p []byte) (int, error) {
	v.once.Do(func() {
		if from := addressOf(v.RemoteAddr().String()); !v.relay.trusted.Contain(from.Addr()) {
			s, ok := v.relay.seat(from, time.Time{}, v)
			v.seat.Store(s)
			v.refused = !ok
		}
	})
	if v.refused {
		v.Close()
		return 0, errLimit
	}
	n, err := v.Conn.Read(p)
	if errors.Is(err, net.ErrClosed) {
		v.seat.Load().leave() // Close may have come before the seat
	}
	return n, err
}

func (v *visitor) Close() error {
	v.seat.Load().leave()
	return v.Conn.Close()
}

func addressOf(text string) netip.AddrPort {
	text = strings.TrimSpace(text)
	address, err := netip.ParseAddrPort(text)
	if err != nil {
		ip, _ := netip.ParseAddr(text)
		address = netip.AddrPortFrom(ip, 0)
	}
	return netip.AddrPortFrom(address.Addr().Unmap().WithZone(""), address.Port())
}

// realAddress follows X-Forwarded-For from the right for as long as it is a trusted proxy that speaks.
func (r *Relay) realAddress(req *http.Request) netip.AddrPort {
	from := addressOf(req.RemoteAddr)
	for _, hop := range slices.Backward(strings.Split(strings.Join(req.Header.Values("X-Forwarded-For"), ","), ",")) {
		if !r.trusted.Contain(from.Addr()) || !addressOf(hop).IsValid() {
			break
		}
		from = addressOf(hop)
	}
	return from
}
