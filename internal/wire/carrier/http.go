package carrier

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
)

// MaxHeaderBytes bounds the header of a request or a response.
const MaxHeaderBytes = 16 << 10

var errNoAnswer = errors.New("the connection closed with no answer")

func statusError(status int) error {
	return fmt.Errorf("the answer was HTTP %d", status)
}

// A response is an HTTP response up to the end of its header.
type response struct {
	status int
	header http.Header
	early  []byte // early holds the bytes that were read beyond the header.
}

// roundTrip writes request as it is, and reads the header of the response.
func roundTrip(conn io.ReadWriter, request string) (response, error) {
	if _, err := io.WriteString(conn, request); err != nil {
		return response{}, err
	}
	r := bufio.NewReader(io.LimitReader(conn, MaxHeaderBytes))
	resp, err := http.ReadResponse(r, nil) //nolint:bodyclose // Closing the body would read on. The caller closes conn.
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return response{}, errNoAnswer
	}
	if err != nil {
		return response{}, err
	}
	return response{status: resp.StatusCode, header: resp.Header, early: buffered(r)}, nil
}

// buffered returns the bytes that r has read ahead.
func buffered(r *bufio.Reader) []byte {
	early, _ := r.Peek(r.Buffered())
	return early
}

// newTransport returns a transport that uses first as its first TLS connection, and calls dialMore for any others.
func newTransport(first *batchConn, dialMore func() (net.Conn, error)) *http.Transport {
	var used atomic.Bool
	return &http.Transport{
		MaxResponseHeaderBytes: MaxHeaderBytes,
		DisableCompression:     true,
		DialTLSContext: func(context.Context, string, string) (net.Conn, error) {
			if used.CompareAndSwap(false, true) {
				return abruptConn{Conn: first.Conn, socket: first.socket}, nil
			}
			return dialMore()
		},
	}
}

// An abruptConn is a TLS connection that closes as a batchConn does, but leaves batching to a layer above it.
type abruptConn struct {
	net.Conn
	socket *bufferedSocket
}

func (c abruptConn) Close() error { return c.socket.Close() }
