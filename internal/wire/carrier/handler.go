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

// A Handler turns requests for the secret path into streams. The connections of its http.Server must come from [Wrap],
// and that server's ConnContext must be [ConnContext].
type Handler struct {
	// Path is the secret path, with no slash at its end.
	Path string

	// Accept is given each stream, with the request that began it, and must close the stream. It must not block.
	Accept func(r *http.Request, conn net.Conn)

	// OnAdmitted is called for each XHTTP request of a stream, once that stream has been passed to [Admit].
	OnAdmitted func(r *http.Request)

	// Fallback answers every request that is not part of a stream.
	Fallback http.Handler

	// mu is never held together with an xhttpStream's lock.
	mu      sync.Mutex
	streams map[string]*xhttpStream // streams holds the open XHTTP streams by their IDs.
}

// Wrap prepares an accepted connection for a [Handler]. With a nil config, the connection speaks no TLS.
func Wrap(conn net.Conn, config *tls.Config) net.Conn {
	socket := &bufferedSocket{Conn: conn, hasTLS: config != nil}
	if config == nil {
		return socket
	}
	return tls.Server(socket, config)
}

type socketKey struct{}

// ConnContext is the function for http.Server.ConnContext. It lets a [Handler] find the socket beneath a request.
func ConnContext(ctx context.Context, conn net.Conn) context.Context {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return context.WithValue(ctx, socketKey{}, conn)
}

func socketOf(r *http.Request) *bufferedSocket {
	return r.Context().Value(socketKey{}).(*bufferedSocket)
}

// Socket returns the connection on which r arrived, as it was given to [Wrap].
func Socket(r *http.Request) net.Conn { return socketOf(r).Conn }

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !h.serveCarrier(w, r) {
		h.Fallback.ServeHTTP(w, r)
	}
}

// serveCarrier serves a request that is part of a stream, and reports false for any other.
func (h *Handler) serveCarrier(w http.ResponseWriter, r *http.Request) bool {
	rest, ok := cutSecretPrefix(r.URL.Path, h.Path)
	if !ok {
		return false
	}
	rest, hasSlash := strings.CutPrefix(rest, "/")
	if rest == "" && isUpgrade(r) {
		h.serveUpgrade(w, r)
		return true
	}
	if !hasSlash {
		return false
	}
	return h.serveXHTTP(w, r, rest)
}

// cutSecretPrefix is strings.CutPrefix with a comparison in constant time.
func cutSecretPrefix(path, secret string) (rest string, ok bool) {
	if len(path) < len(secret) {
		return "", false
	}
	if subtle.ConstantTimeCompare([]byte(path[:len(secret)]), []byte(secret)) != 1 {
		return "", false
	}
	return path[len(secret):], true
}

func isUpgrade(r *http.Request) bool {
	return r.Method == http.MethodGet && r.ProtoMajor == 1 && strings.EqualFold(r.Header.Get("Upgrade"), "websocket")
}

// serveUpgrade starts an upgrade carrier or a WebSocket one. Only the key tells their requests apart.
func (h *Handler) serveUpgrade(w http.ResponseWriter, r *http.Request) {
	var conn net.Conn
	var err error
	if r.Header.Get("Sec-WebSocket-Key") == "" {
		conn, err = acceptUpgrade(w, socketOf(r))
	} else {
		conn, err = acceptWebSocket(w, r, socketOf(r))
	}
	if err != nil {
		return // The peer has gone, or the WebSocket library has answered it.
	}
	h.Accept(r, conn)
}
