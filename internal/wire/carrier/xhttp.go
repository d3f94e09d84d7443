package carrier

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// The XHTTP carrier needs nothing but plain requests. PATH/ID is one stream. A GET of it lasts, and its response
// carries the relay's bytes. The other way, each POST to PATH/ID/N carries the Nth piece ("packet-up"). A relay
// also takes one lasting POST to PATH/ID ("stream-up"), and a POST to PATH/ that carries both ways ("stream-one").

const (
	// maxPost is the longest piece, as in Xray.
	maxPost = 1_000_000

	// postsInFlight bounds what a round trip carries, and the connections that a busy stream opens.
	postsInFlight = 16

	// postGrace is how long the last pieces may take once the stream is closed.
	postGrace = time.Second
)

// An xhttpClient pumps between one end of a pipe and the requests.
type xhttpClient struct {
	url       string
	referer   string
	transport *http.Transport
	pump      net.Conn
	end       context.CancelFunc
}

type xhttpConn struct {
	net.Conn
	end context.CancelFunc
}

func (c xhttpConn) Close() error {
	time.AfterFunc(postGrace, c.end)
	return c.Conn.Close()
}

func (d *Dialer) requestXHTTP(first *gathered, relay relayaddr.Endpoint) (net.Conn, error) {
	life, end := context.WithCancel(context.Background())
	near, pump := net.Pipe()
	c := &xhttpClient{url: "https://" + relay.Address + relay.Path + "/" + rand.Text(), pump: pump, end: end}
	c.referer = c.url + "?x_padding=" + strings.Repeat("X", 100) // Xray's own listener insists on it
	c.transport = oneConnection(abrupt{first.Conn, first.socket}, func(context.Context) (net.Conn, error) {
		conn, err := d.dialTLS(life, relay)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(life, func() { conn.Close() })
		return conn, nil
	})
	c.transport.MaxIdleConnsPerHost, c.transport.IdleConnTimeout = postsInFlight, keepalive.Scale(20*time.Second)
	context.AfterFunc(life, func() {
		pump.Close()
		first.Close()
	})
	body, err := c.request(life, http.MethodGet, c.url, nil)
	if err != nil {
		end()
		return nil, err
	}
	go func() {
		defer body.Close()
		_, _ = netio.Copy(pump, body, new(atomic.Int64)) // however it ends, so does the stream
		pump.Close()
	}()
	go c.upload(life)
	return xhttpConn{near, end}, nil
}

func (c *xhttpClient) request(ctx context.Context, method, url string, piece []byte) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(piece))
	if err != nil {
		return nil, errors.New("the relay's address does not make a URL")
	}
	req.Header.Set("Referer", c.referer)
	req.Header["Idempotency-Key"] = nil // lets a piece be sent again where a kept connection turns out closed
	resp, err := c.transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode != http.StatusOK {
		resp.Body.Close()
		return nil, unexpected(resp.StatusCode)
	}
	return resp.Body, nil
}

// upload posts what is written, a few pieces at a time, until the stream is closed or a post fails.
func (c *xhttpClient) upload(ctx context.Context) {
	defer c.end()
	var posts sync.WaitGroup
	defer posts.Wait()
	slots, seq := make(chan struct{}, postsInFlight), 0
	_, _ = netio.Copy(writerFunc(func(p []byte) (int, error) {
		slots <- struct{}{}
		url, piece := c.url+"/"+strconv.Itoa(seq), bytes.Clone(p)
		seq++
		posts.Go(func() {
			defer func() { <-slots }()
			if body, err := c.request(ctx, http.MethodPost, url, piece); err != nil {
				time.AfterFunc(postGrace, c.end) // the response may still be bringing the relay's reason
			} else {
				body.Close()
			}
		})
		return len(p), nil
	}), c.pump, new(atomic.Int64))
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }
