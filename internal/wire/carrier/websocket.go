package carrier

import (
	"context"
	"encoding/base64"
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// The WebSocket carrier is binary messages, whose bounds mean nothing. A message is read as a stream, and never
// held whole, so its length needs no limit. Xray may send its first bytes in base64 as the subprotocol.

// oneConnection returns a transport whose first request goes over conn, and whose further ones ask more.
func oneConnection(conn net.Conn, more func(context.Context) (net.Conn, error)) *http.Transport {
	var used atomic.Bool
	return &http.Transport{
		MaxResponseHeaderBytes: MaxHeaderBytes,
		DisableCompression:     true,
		DialTLSContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			if used.CompareAndSwap(false, true) {
				return conn, nil
			}
			return more(ctx)
		},
	}
}

func requestWebSocket(ctx context.Context, conn *gathered, relay relayaddr.Endpoint) (net.Conn, error) {
	client := &http.Client{
		Transport:     oneConnection(abrupt{conn.Conn, conn.socket}, func(context.Context) (net.Conn, error) { return nil, errors.New("the connection closed") }),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	ws, resp, err := websocket.Dial(ctx, "wss://"+relay.Address+relay.Path, &websocket.DialOptions{HTTPClient: client}) //nolint:bodyclose // the library does
	switch {
	case err == nil:
		return webSocketStream(ws, conn.socket), nil
	case resp != nil:
		return nil, unexpected(resp.StatusCode)
	}
	return nil, errors.New("the connection closed with no answer") // err would quote the secret path
}

// abrupt is a TLS connection that closes as gathered does.
type abrupt struct {
	net.Conn
	socket *blockConn
}

func (a abrupt) Close() error { return a.socket.Close() }

func acceptWebSocket(w http.ResponseWriter, r *http.Request, socket *blockConn) (net.Conn, error) {
	options := &websocket.AcceptOptions{InsecureSkipVerify: true} // no cookie is honoured, so the origin does not matter
	protocol := r.Header.Get("Sec-WebSocket-Protocol")
	early, err := base64.RawURLEncoding.DecodeString(protocol)
	if err != nil {
		early = nil
	} else if len(early) > 0 {
		options.Subprotocols = []string{protocol}
	}
	ws, err := websocket.Accept(w, r, options)
	if err != nil {
		return nil, err
	}
	socket.SetDeadline(time.Time{})
	return netio.Unread(webSocketStream(ws, socket), early), nil
}

type webSocketConn struct {
	*gathered
	ws *websocket.Conn
}

func webSocketStream(ws *websocket.Conn, socket *blockConn) net.Conn {
	return webSocketConn{&gathered{websocket.NetConn(context.Background(), ws, websocket.MessageBinary), socket}, ws}
}

// Deadlines are the socket's: the library's own would close the stream with a farewell.
func (c webSocketConn) SetDeadline(t time.Time) error      { return c.socket.SetDeadline(t) }
func (c webSocketConn) SetReadDeadline(t time.Time) error  { return c.socket.SetReadDeadline(t) }
func (c webSocketConn) SetWriteDeadline(t time.Time) error { return c.socket.SetWriteDeadline(t) }

func (c webSocketConn) Close() error {
	err := c.gathered.Close()
	_ = c.ws.CloseNow() // frees its buffers
	return err
}
