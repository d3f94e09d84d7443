package console

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"

	"github.com/coder/websocket"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// proxyPath is where the page opens the WebSockets that [ServeLocal] forwards to a relay.
const proxyPath = Path + "carry"

// maxCloseReason keeps the text of an error short enough for a WebSocket's close frame.
const maxCloseReason = 100

// Config says how to serve the page on the user's own machine.
type Config struct {
	// Dir is the state folder whose tw.toml is read. If it is empty, no file is read.
	Dir string

	// Settings holds settings by their key, such as "carrier" and "proxy". Like flags, they override TW_* and tw.toml.
	Settings map[string]string

	// Log receives the reasons why a relay could not be reached. It may be nil.
	Log *slog.Logger
}

// ServeLocal serves the page on a loopback listener until ctx ends. It forwards each of the page's WebSockets to the
// relay that the page names, and checks that relay's certificate pin, which a browser cannot do.
func ServeLocal(ctx context.Context, l net.Listener, cfg Config) error {
	settings, err := config.Load(config.Sources{Dir: cfg.Dir, Flags: cfg.Settings})
	if err != nil {
		return err
	}
	dialer, err := settings.Dialer()
	if err != nil {
		return err
	}
	server := &http.Server{
		Handler:           &localHandler{ctx: ctx, dialer: dialer, log: cfg.Log},
		ReadHeaderTimeout: keepalive.Handshake,
	}
	stop := context.AfterFunc(ctx, func() { server.Close() })
	defer stop()

	err = server.Serve(l)
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

// A localHandler answers the requests of [ServeLocal].
type localHandler struct {
	// ctx ends the WebSockets, which closing the HTTP server would leave open.
	ctx    context.Context
	dialer *carrier.Dialer
	log    *slog.Logger
}

func (h *localHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// Another site could point its own name at this machine (DNS rebinding).
	if !isLoopback(r.Host) {
		http.Error(w, "use this machine's loopback address", http.StatusForbidden)
		return
	}
	switch r.URL.Path {
	case "/":
		http.Redirect(w, r, Path, http.StatusFound)
	case proxyPath:
		h.serveProxy(w, r)
	default:
		if !Serve(w, r) {
			http.NotFound(w, r)
		}
	}
}

// isLoopback reports whether a Host header names this machine and a port.
func isLoopback(hostHeader string) bool {
	host, _, err := net.SplitHostPort(hostHeader)
	if err != nil {
		return false
	}
	return target.Target{Host: target.CanonicalHost(host)}.IsLoopback()
}

func (h *localHandler) serveProxy(w http.ResponseWriter, r *http.Request) {
	// The page sends HEAD to find out whether tw console or a relay serves it.
	if r.Method == http.MethodHead {
		return
	}
	err := h.proxy(w, r)
	if err != nil && h.log != nil {
		h.log.Warn("cannot reach the relay", "problem", err)
	}
}

// proxy joins a WebSocket to the relay that its query names, and blocks until either end closes. The page's first
// message is its VLESS request. It is read before dialling, so that it can be sent on each carrier in turn.
func (h *localHandler) proxy(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	relay := relayaddr.Endpoint{Address: query.Get("address"), Path: query.Get("path"), Pin: query.Get("pin")}

	// Accept refuses the pages of other sites.
	ws, err := websocket.Accept(w, r, nil)
	if err != nil {
		return err
	}
	defer ws.CloseNow() //nolint:errcheck // It may be closed already.

	handshakeCtx, cancel := context.WithTimeout(h.ctx, keepalive.Handshake)
	defer cancel()
	_, request, err := ws.Read(handshakeCtx)
	if err != nil {
		return err
	}
	if err := relay.Check(); err != nil {
		return err
	}

	page := websocket.NetConn(h.ctx, ws, websocket.MessageBinary)
	sendRequest := func(conn net.Conn) error { return vless.SendRequest(conn, request) }
	conn, err := h.dialer.Dial(handshakeCtx, relay, sendRequest)
	if err != nil {
		if refusal, ok := errors.AsType[vless.Refusal](err); ok {
			vless.Refuse(page, refusal)
		}
		_ = ws.Close(websocket.StatusGoingAway, display.Clip(err.Error(), maxCloseReason))
		return err
	}
	defer conn.Close()

	if err := vless.Grant(page); err != nil {
		return nil // The page has gone, which is no fault of the relay.
	}
	netio.Splice(page, conn)
	return nil
}
