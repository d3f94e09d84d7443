package carrier

import (
	"bytes"
	"context"
	"crypto/x509"
	"fmt"
	"io"
	stdlog "log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

func TestTheClock(t *testing.T) {
	ca := twtest.NewAuthority(t, "Test CA")
	start := time.Now().Add(-2 * time.Hour).UTC()
	chain := []*x509.Certificate{ca.Issue(start, "relay.test").Leaf}
	for _, off := range []time.Duration{-time.Hour, time.Hour} {
		twtest.Check(t, Trust{ca.Pool, func() time.Time { return time.Now().Add(off) }}.verify(chain, "relay.test", ""))
	}
	late := Trust{ca.Pool, func() time.Time { return start.AddDate(0, 0, 3) }}
	twtest.Check(t, late.verify(chain, "relay.test", relayaddr.Pin(chain[0].Raw)))
	twtest.Contains(t, fmt.Sprint(late.verify(chain, "relay.test", "")), "to "+start.AddDate(0, 0, 1).Format(time.DateOnly), "clock says "+start.AddDate(0, 0, 3).Format(time.DateOnly))
	twtest.Contains(t, fmt.Sprint(Trust{Roots: ca.Pool}.verify(chain, "other.test", "")), "nor trusted for other.test")
}

func TestPiecesArriveInOrderAndOnce(t *testing.T) {
	streams := make(chan net.Conn, 1)
	h := &Handler{Path: "/p", Accept: func(_ *http.Request, c net.Conn) { streams <- c }, Known: func(*http.Request) {}, Stranger: http.NotFoundHandler()}
	post := func(seq int, body string) {
		h.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, fmt.Sprint("/p/id/", seq), strings.NewReader(body)))
	}
	go post(0, "a")
	stream := <-streams
	defer stream.Close()
	for _, seq := range []int{3, 2, 2, 1, 0} {
		go post(seq, string(rune('a'+seq)))
	}
	got := make([]byte, 4)
	twtest.Must(io.ReadFull(stream, got))
	post(5+maxEarlyPosts, "too early")
	if rest, _ := io.ReadAll(stream); string(got)+string(rest) != "abcd" {
		t.Errorf("got %q, then %q", got, rest)
	}
}

// oneShot is a listener with one connection, whose peer says what it is given.
type oneShot struct {
	net.Conn
	said   io.Reader
	taken  bool
	closed chan struct{}
	once   sync.Once
}

func (o *oneShot) Read(p []byte) (int, error)  { return o.said.Read(p) }
func (o *oneShot) Write(p []byte) (int, error) { return len(p), nil }
func (o *oneShot) Addr() net.Addr              { return o.LocalAddr() }
func (o *oneShot) Close() error                { o.once.Do(func() { close(o.closed) }); return nil }

func (o *oneShot) Accept() (net.Conn, error) {
	if !o.taken {
		o.taken = true
		return Wrap(o, nil), nil
	}
	<-o.closed
	return nil, net.ErrClosed
}

// FuzzRequests says anything to the relay's side of each carrier, which must neither panic nor hang.
func FuzzRequests(f *testing.F) {
	const upgrade = "GET /p HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
	f.Add([]byte(upgrade + "\r\nbytes"))
	f.Add([]byte(upgrade + "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Protocol: aGk\r\n\r\n\x82\x82\x00\x00\x00\x00hi"))
	f.Add([]byte("POST /p/id/0 HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhiGET /p/id HTTP/1.1\r\nHost: a\r\n\r\n"))
	f.Add([]byte("POST /p/ HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n"))
	f.Fuzz(func(t *testing.T, said []byte) {
		base, _ := net.Pipe()
		var streams sync.WaitGroup
		var log twtest.Buffer
		server := &http.Server{ConnContext: ConnContext, ErrorLog: stdlog.New(&log, "", 0), Handler: &Handler{
			Path: "/p", Known: func(*http.Request) {}, Stranger: http.NotFoundHandler(),
			Accept: func(_ *http.Request, c net.Conn) {
				streams.Go(func() {
					defer c.Close()
					c.SetDeadline(time.Now().Add(2 * time.Millisecond))
					io.Copy(c, c)
				})
			},
		}}
		server.Serve(&oneShot{Conn: base, said: bytes.NewReader(said), closed: make(chan struct{})})
		streams.Wait()
		twtest.Lacks(t, log.String(), "panic")
	})
}

// FuzzAnswers says anything to the near end.
func FuzzAnswers(f *testing.F) {
	f.Add([]byte("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nbytes"))
	f.Fuzz(func(t *testing.T, said []byte) {
		base, _ := net.Pipe()
		socket := &blockConn{Conn: &oneShot{Conn: base, said: bytes.NewReader(said), closed: make(chan struct{})}}
		if stream, err := new(Dialer).open(context.Background(), Upgrade, &gathered{socket, socket}, relayaddr.Endpoint{}); err == nil {
			if got, _ := io.ReadAll(stream); !bytes.HasSuffix(said, got) {
				t.Fatalf("the stream has %q", got)
			}
		}
	})
}
