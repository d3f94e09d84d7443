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

// Config says how to serve the page on the user's own machine.
type Config struct {
	// Dir is the state folder, for its tw.toml. Empty means none.
	Dir string

	// Settings gives settings by their key, such as "carrier" and "proxy", as flags do: over TW_* and tw.toml.
	Settings map[string]string

	// Log receives the reasons why a relay could not be reached.
	Log *slog.Logger
}

// ServeLocal serves the page on a loopback listener until ctx ends, and carries each of its WebSockets to the relay
// that it names, with that relay's pin checked.
func ServeLocal(ctx context.Context, l net.Listener, cfg Config) error {
	loaded, err := config.Load(config.Sources{Dir: cfg.Dir, Flags: cfg.Settings})
	if err != nil {
		return err
	}
	dialer, err := loaded.Dialer()
	if err != nil {
		return err
	}
	server := &http.Server{ReadHeaderTimeout: keepalive.Handshake, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, _ := net.SplitHostPort(r.Host)
		switch {
		case !target.Target{Host: target.CanonicalHost(host)}.IsLoopback(): // DNS rebinding
			http.Error(w, "use this machine's loopback address", http.StatusForbidden)
		case r.URL.Path == "/":
			http.Redirect(w, r, Path, http.StatusFound)
		case r.URL.Path == Path+"carry" && r.Method == http.MethodHead: // how the page finds out who serves it
		case r.URL.Path == Path+"carry":
			if err := carry(ctx, w, r, dialer); err != nil && cfg.Log != nil {
				cfg.Log.Warn("cannot reach the relay", "problem", err)
			}
		case !Serve(w, r):
			http.NotFound(w, r)
		}
	})}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// carry takes the page's first message as its request to the relay, so that it can be put to each carrier in turn.
func carry(ctx context.Context, w http.ResponseWriter, r *http.Request, dialer *carrier.Dialer) error {
	query := r.URL.Query()
	relay := relayaddr.Endpoint{Address: query.Get("address"), Path: query.Get("path"), Pin: query.Get("pin")}
	ws, err := websocket.Accept(w, r, nil) // refuses the pages of other sites
	if err != nil {
		return err
	}
	defer ws.CloseNow() //nolint:errcheck // it may be closed already
	opening, cancel := context.WithTimeout(ctx, keepalive.Handshake)
	defer cancel()
	_, request, err := ws.Read(opening)
	if err = errors.Join(err, relay.Check()); err != nil {
		return err
	}
	page := websocket.NetConn(ctx, ws, websocket.MessageBinary)
	conn, err := dialer.Dial(opening, relay, func(conn net.Conn) error { return vless.Ask(conn, request) })
	if refusal, ok := errors.AsType[vless.Refusal](err); ok {
		vless.Refuse(page, refusal)
	}
	if err != nil {
		_ = ws.Close(websocket.StatusGoingAway, display.Clip(err.Error(), 100))
		return err
	}
	defer conn.Close()
	if vless.Grant(page) == nil {
		netio.Splice(page, conn)
	}
	return nil
}
