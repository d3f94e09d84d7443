package client_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func listen(t *testing.T) (l net.Listener, port int) {
	l = twtest.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { l.Close() })
	return l, l.Addr().(*net.TCPAddr).Port
}

func TestDialGivesATrueConn(t *testing.T) {
	l, port := listen(t)
	f := newFixture(t, port)
	c := f.client(client.Config{})
	nettest.TestConn(t, func() (near, far net.Conn, stop func(), err error) {
		near = twtest.Must(c.Dial(t.Context(), "tcp", strconv.Itoa(port)))
		far = twtest.Must(l.Accept())
		stop = func() {
			near.Close()
			far.Close()
		}
		return near, far, stop, nil
	})
}

func TestHalfClose(t *testing.T) {
	t.Parallel()
	f := newFixture(t, twtest.Echo(t).Port)
	conn := f.dial(f.client(client.Config{}))
	if got := conn.RemoteAddr().String(); got != twtest.Local(f.port) || conn.LocalAddr() == nil {
		t.Errorf("the addresses are %v and %v", conn.LocalAddr(), got)
	}
	twtest.Must(io.WriteString(conn, "hello"))
	twtest.Check(t, conn.(interface{ CloseWrite() error }).CloseWrite())
	twtest.Contains(t, string(twtest.Must(io.ReadAll(conn))), "hello")
	_, err := io.WriteString(conn, "more")
	wantError(t, err, net.ErrClosed)
}

func TestRequestsShareOneSession(t *testing.T) {
	t.Parallel()
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, "hello") }))
	defer web.Close()
	f := newFixture(t, web.Listener.Addr().(*net.TCPAddr).Port)
	var localPorts atomic.Int64
	c := f.client(client.Config{Connected: func(now client.Connection) { localPorts.Add(int64(len(now.Ports))) }})
	browser := &http.Client{Transport: &http.Transport{DialContext: c.Dial, DisableKeepAlives: true}}
	var requests sync.WaitGroup
	for range 30 {
		requests.Go(func() {
			resp, err := browser.Get(web.URL)
			if err != nil {
				t.Error(err)
				return
			}
			defer resp.Body.Close()
			if body, err := io.ReadAll(resp.Body); err != nil || string(body) != "hello" {
				t.Errorf("got %q and %v", body, err)
			}
		})
	}
	requests.Wait()
	status := twtest.Must(ipc.GetStatus.Call(t.Context(), f.dir, ipc.Relay, ipc.None{}))
	if status.Sessions != 1 || localPorts.Load() != 0 {
		t.Errorf("there are %d sessions and %d local ports", status.Sessions, localPorts.Load())
	}
}

func TestCloseDeliversAndCuts(t *testing.T) {
	t.Parallel()
	l, port := listen(t)
	f := newFixture(t, port)
	c := f.client(client.Config{})
	open := f.dial(c)
	openFar := twtest.Must(l.Accept())
	defer openFar.Close()
	closed := f.dial(c)
	closedFar := twtest.Must(l.Accept())
	defer closedFar.Close()

	twtest.Must(io.WriteString(closed, "last words"))
	closed.Close()
	c.Close()
	twtest.Contains(t, string(twtest.Must(io.ReadAll(closedFar))), "last words")
	wantError(t, readError(openFar), nil)
	wantError(t, readError(open), net.ErrClosed)
	_, err := c.Dial(t.Context(), "tcp", twtest.Local(port))
	wantError(t, err, net.ErrClosed)
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	f := newFixture(t, twtest.Echo(t).Port)
	for _, carrier := range []string{"upgrade", "websocket", "xhttp"} {
		c := f.client(client.Config{Carrier: carrier})
		twtest.Check(t, twtest.Ping(f.dial(c)))
		c.Close()
		stacks := make([]byte, 1<<20)
		stacks = stacks[:runtime.Stack(stacks, true)]
		twtest.Lacks(t, string(stacks), "tw/client.(*Client).stayConnected", "tw/client.(*conn).receive")
	}
	// TestMain looks for the goroutines of the packages beneath, which may take a moment longer.
}

func TestClosingAConnFreesItsForward(t *testing.T) {
	l, port := listen(t)
	f := newFixture(t, port)
	conn := f.dial(f.client(client.Config{}))
	far := twtest.Must(l.Accept()) // This target never closes.
	defer far.Close()
	conn.Close()
	twtest.Await(t, "the conn's goroutines to end", func() bool {
		stacks := make([]byte, 1<<20)
		return !bytes.Contains(stacks[:runtime.Stack(stacks, true)], []byte("tw/client.(*conn)"))
	})
}

func TestAResetIsNoEOF(t *testing.T) {
	t.Parallel()
	l, port := listen(t)
	f := newFixture(t, port)
	c := f.client(client.Config{})
	conn := f.dial(c)
	far := twtest.Must(l.Accept()).(*net.TCPConn)
	twtest.Must(io.WriteString(far, "x"))
	twtest.Check(t, readError(conn))
	far.SetLinger(0)
	far.Close()
	wantError(t, readError(conn), nil)

	l.Close()
	err := readError(f.dial(c))
	wantError(t, err, nil)
	twtest.Contains(t, err.Error(), "nothing listens")
}

func TestAConnOutlivesItsPath(t *testing.T) {
	t.Parallel()
	f := newFixture(t, twtest.Echo(t).Port)
	conn := f.dial(f.client(client.Config{}))
	twtest.Check(t, twtest.Ping(conn))
	f.path.Reset()
	twtest.Check(t, twtest.Ping(conn))
}

func TestDialFollowsTheGrants(t *testing.T) {
	t.Parallel()
	other := twtest.Echo(t)
	f := newFixture(t, twtest.Echo(t).Port)
	c := f.client(client.Config{})
	_, err := c.Dial(t.Context(), "tcp", twtest.Local(other.Port))
	wantError(t, err, client.ErrNotGranted)

	conn := f.dial(c)
	twtest.Check(t, twtest.Ping(conn))
	f.grant(strconv.Itoa(other.Port))
	wantError(t, readError(conn), client.ErrNotGranted)
}

func TestDialUnderAWildcard(t *testing.T) {
	t.Parallel()
	f := newFixture(t, twtest.Echo(t).Port)
	f.grant("*")
	f.port = twtest.Echo(t).Port
	twtest.Check(t, twtest.Ping(f.dial(f.client(client.Config{}))))
}

func TestDialAfterTheServerReturns(t *testing.T) {
	t.Parallel()
	f := newFixture(t, twtest.Echo(t).Port)
	c := f.client(client.Config{})
	conn := f.dial(c)
	twtest.Check(t, twtest.Ping(conn))

	f.stopServer()
	wantError(t, readError(conn), client.ErrOffline)
	_, err := c.Dial(context.Background(), "tcp", twtest.Local(f.port))
	wantError(t, err, client.ErrOffline)

	f.startServer("")
	twtest.Check(t, twtest.Ping(f.dial(c)))
}

func TestDialEndsWithItsContextOrClose(t *testing.T) {
	t.Parallel()
	c := twtest.Must(client.New(client.Config{Bundle: twtest.Must(offlineBundle(t).Marshal())}))
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if _, err := c.Dial(ctx, "tcp", "80"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	time.AfterFunc(100*time.Millisecond, func() { c.Close() })
	_, err := c.Dial(t.Context(), "tcp", "80")
	wantError(t, err, net.ErrClosed)
	c.Close()
}

func TestDialMisuse(t *testing.T) {
	t.Parallel()
	f := newFixture(t, twtest.Echo(t).Port)
	c := f.client(client.Config{})
	for address, network := range map[string]string{"53": "udp", "": "tcp", "80,81": "tcp", "host": "tcp"} {
		_, err := c.Dial(t.Context(), network, address)
		wantError(t, err, nil)
	}
	f.dial(c)
	twtest.Contains(t, c.Run(t.Context()).Error(), "only one of")
}

func TestClosingAStalledConnFreesItsTarget(t *testing.T) {
	t.Parallel()
	echo := twtest.Echo(t)
	f := newFixture(t, echo.Port)
	conn := f.dial(f.client(client.Config{}))
	block := make([]byte, 1<<20)
	for { // Nothing is read, so the target blocks in its write, and stops reading too.
		conn.SetWriteDeadline(time.Now().Add(500 * time.Millisecond))
		if _, err := conn.Write(block); err != nil {
			break
		}
	}
	conn.Close()
	twtest.Await(t, "the target's connection to close", func() bool { return echo.Open.Load() == 0 })
}

func TestDialWhileTheSessionWaitsForItsPath(t *testing.T) {
	t.Parallel()
	f := newFixture(t, twtest.Echo(t).Port)
	c := f.client(client.Config{})
	twtest.Check(t, twtest.Ping(f.dial(c)))
	f.path.Silence()
	time.AfterFunc(200*time.Millisecond, f.path.Reset) // The path breaks while Dial is waiting for its answer.
	_, err := c.Dial(t.Context(), "tcp", twtest.Local(f.port))
	wantError(t, err, client.ErrOffline)
	twtest.Contains(t, err.Error(), "the connection was lost")
}
