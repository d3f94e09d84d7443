package carrier

import (
	"context"
	"crypto/subtle"
	"crypto/tls"
	"net"
	"net/http"
	"strings"
	"sync"
)

// A Handler turns requests for the secret path into streams. Its server's connections must come from [Wrap],
// and its ConnContext must be [ConnContext].
type Handler struct {
	Path string

	// Accept is given each stream, with the request that began it, and owns it. It must not block.
	Accept func(r *http.Request, conn net.Conn)

	// Known is told of each XHTTP request of a stream, once that has been given to [Admit].
	Known func(r *http.Request)

	// Stranger answers every other request.
	Stranger http.Handler

	mu      sync.Mutex
	streams map[string]*xhttpStream
}

// Wrap prepares an accepted connection. With a nil config it speaks no TLS.
func Wrap(conn net.Conn, config *tls.Config) net.Conn {
	if config == nil {
		return &blockConn{Conn: conn}
	}
	return tls.Server(&blockConn{Conn: conn}, config)
}

type socketKey struct{}

// ConnContext is for http.Server.
func ConnContext(ctx context.Context, conn net.Conn) context.Context {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return context.WithValue(ctx, socketKey{}, conn)
}

func socketOf(r *http.Request) *blockConn { return r.Context().Value(socketKey{}).(*blockConn) }

// Socket returns the connection that was given to [Wrap] for a request.
func Socket(r *http.Request) net.Conn { return socketOf(r).Conn }

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path := r.URL.Path
	if len(path) < len(h.Path) || subtle.ConstantTimeCompare([]byte(path[:len(h.Path)]), []byte(h.Path)) != 1 {
		h.Stranger.ServeHTTP(w, r)
		return
	}
	rest, below := strings.CutPrefix(path[len(h.Path):], "/")
	if rest == "" && r.Method == http.MethodGet && r.ProtoMajor == 1 && strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		h.upgrade(w, r)
	} else if !below || !h.serveXHTTP(w, r, rest) {
		h.Stranger.ServeHTTP(w, r)
	}
}

func (h *Handler) upgrade(w http.ResponseWriter, r *http.Request) {
	var conn net.Conn
	var err error
	if r.Header.Get("Sec-WebSocket-Key") == "" {
		conn, err = acceptUpgrade(w, socketOf(r))
	} else {
		conn, err = acceptWebSocket(w, r, socketOf(r))
	}
	if err == nil {
		h.Accept(r, conn)
	}
}
