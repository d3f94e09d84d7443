package carrier

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// The upgrade carrier is Xray's "httpupgrade": a GET that asks for WebSocket but has no Sec-WebSocket-Key,
// a 101, and then bare bytes with no framing.

// MaxHeaderBytes bounds the header of a request or a response.
const MaxHeaderBytes = 16 << 10

// ask sends a request, and returns the response's status and header, and the bytes that were read beyond them.
func ask(conn io.ReadWriter, request string) (status int, _ http.Header, early []byte, _ error) {
	if _, err := io.WriteString(conn, request); err != nil {
		return 0, nil, nil, err
	}
	r := bufio.NewReader(io.LimitReader(conn, MaxHeaderBytes))
	resp, err := http.ReadResponse(r, nil) //nolint:bodyclose // closing would read on; the caller closes conn
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the connection closed with no answer")
	}
	if err != nil {
		return 0, nil, nil, err
	}
	return resp.StatusCode, resp.Header, buffered(r), nil
}

func unexpected(status int) error { return fmt.Errorf("the answer was HTTP %d", status) }

func requestUpgrade(conn net.Conn, relay relayaddr.Endpoint) (net.Conn, error) {
	status, _, early, err := ask(conn, "GET "+relay.Path+" HTTP/1.1\r\nHost: "+relay.Address+"\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
	if err != nil {
		return nil, err
	}
	if status != http.StatusSwitchingProtocols {
		return nil, unexpected(status)
	}
	return netio.Unread(conn, early), nil
}

func acceptUpgrade(w http.ResponseWriter, socket *blockConn) (net.Conn, error) {
	conn, rw, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, err
	}
	stream := &gathered{conn, socket}
	if _, err := io.WriteString(stream, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"); err != nil {
		stream.Close()
		return nil, err
	}
	stream.SetDeadline(time.Time{})
	return netio.Unread(stream, buffered(rw.Reader)), nil
}

func buffered(r *bufio.Reader) []byte {
	early, _ := r.Peek(r.Buffered())
	return early
}
