package carrier

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/pipe"
)

// The upgrade carrier is Xray's "httpupgrade": a GET that asks for WebSocket but has no Sec-WebSocket-Key,
// a 101, and then bare bytes with no framing.

const maxHeaderBytes = 16 << 10

func requestUpgrade(conn net.Conn, relay Endpoint) (net.Conn, error) {
	_, err := fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: %s\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n",
		relay.Path, relay.Address)
	if err != nil {
		return nil, fmt.Errorf("ask the relay for an upgrade: %w", err)
	}
	r := bufio.NewReader(io.LimitReader(conn, maxHeaderBytes))
	resp, err := http.ReadResponse(r, nil) //nolint:bodyclose // closing would read on; the caller closes conn
	if err != nil {
		return nil, fmt.Errorf("read the relay's answer: %w", err)
	}
	if resp.StatusCode != http.StatusSwitchingProtocols {
		return nil, fmt.Errorf("the relay answered HTTP %d", resp.StatusCode)
	}
	return pipe.Unread(conn, buffered(r)), nil
}

func isUpgrade(r *http.Request) bool {
	return r.Method == http.MethodGet && strings.EqualFold(r.Header.Get("Upgrade"), "websocket")
}

func acceptUpgrade(w http.ResponseWriter) (net.Conn, error) {
	conn, rw, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, err
	}
	if secure, ok := conn.(*tls.Conn); ok {
		conn = abrupt{secure}
	}
	if _, err := io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"); err != nil {
		conn.Close()
		return nil, err
	}
	conn.SetDeadline(time.Time{})
	return pipe.Unread(conn, buffered(rw.Reader)), nil
}

func buffered(r *bufio.Reader) []byte {
	early, _ := r.Peek(r.Buffered())
	return early
}
