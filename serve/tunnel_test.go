package serve

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
	"github.com/tw-tunnel/tw/relay"
)

// Xray starts a goroutine when it is imported.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

// A trio is a relay, a server and its clients, all in this process, where their memory can be counted.
type trio struct {
	*Server
	t     *testing.T
	given map[string]string
	path  *twtest.Path
}

func background(t *testing.T, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func newTrio(t *testing.T, kind carrier.Kind, prepare ...func(*Server)) *trio {
	dir := t.TempDir()
	port := twtest.FreePort()
	path := twtest.NewPath(t, port)
	given := map[string]string{"listen": twtest.Local(port), "address": twtest.Local(path.Port), "carrier": string(kind), "resume_for": "1s"}
	r := twtest.Must(relay.New(t.Context(), relay.Config{Dir: dir, Settings: given}))
	code := twtest.Must(r.JoinCode(t.Context(), "office"))
	background(t, r.Run)
	s := twtest.Must(New(t.Context(), Config{Dir: dir, Join: code, Settings: given}))
	for _, f := range prepare {
		f(s)
	}
	background(t, s.Run)
	twtest.Await(t, "the link", func() bool { return s.status(t.Context()).Ready })
	return &trio{Server: s, t: t, given: given, path: path}
}

func (r *trio) user(name string, targetPort int) (b *bundle.Bundle, local int) {
	local = twtest.FreePort()
	made := twtest.Must(r.CreateUser(r.t.Context(), NewUser{Name: name, Ports: []string{fmt.Sprintf("%d:%d", local, targetPort)}}))
	return twtest.Must(bundle.Parse(made.Bundle)), local
}

func (r *trio) connect(b *bundle.Bundle) (stop func()) {
	connected := make(chan struct{}, 8)
	c := twtest.Must(client.New(client.Config{Bundle: twtest.Must(b.Marshal()), Settings: r.given, Connected: func(client.Connection) { connected <- struct{}{} }}))
	stop = background(r.t, c.Run)
	select {
	case <-connected:
	case <-time.After(twtest.Timeout):
		r.t.Fatal("the client did not connect")
	}
	return stop
}

func (r *trio) carrier(b *bundle.Bundle) net.Conn {
	dialer := &carrier.Dialer{Kind: carrier.Kind(r.given["carrier"])}
	return twtest.Must(vless.Dial(r.t.Context(), dialer, b.Relays[0].Endpoint, b.UUID, vless.SSH("office")))
}

func (r *trio) logIn(b *bundle.Bundle, conn net.Conn) *ssh.Client {
	l := twtest.Must(tunnel.LogIn(r.t.Context(), conn, b.User, ssh.FingerprintSHA256(b.HostKey), twtest.Must(sshkey.Parse(b.PrivateKey))))
	return ssh.NewClient(l.Conn, l.Channels, l.Requests)
}

type usage struct{ heap, goroutines, descriptors int }

func measure() usage {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	open, _ := filepath.Glob("/proc/self/fd/*")
	return usage{heap: int(m.HeapAlloc), goroutines: runtime.NumGoroutine(), descriptors: len(open)}
}

func TestShortSessionsLeakNothing(t *testing.T) {
	for _, kind := range []carrier.Kind{carrier.Upgrade, carrier.WebSocket, carrier.XHTTP} {
		t.Run(string(kind), func(t *testing.T) {
			r := newTrio(t, kind)
			echo := twtest.Echo(t)
			b, local := r.user("ann", echo.Port)
			session := func(i int) {
				if i%2 == 0 {
					stop := r.connect(b)
					if !twtest.Reaches(local) {
						t.Fatal("no echo")
					}
					stop()
					return
				}
				// Aborted: before SSH, or with a forward open, on a plain connection or a resumable stream.
				conn := r.carrier(b)
				defer conn.Close()
				wire := conn
				if i%6 == 5 {
					twtest.Check(t, resume.AwaitGreeting(conn))
					wire = twtest.Must(resume.Open(conn))
				}
				if i%6 != 1 {
					twtest.Check(t, twtest.Ping(twtest.Must(r.logIn(b, wire).Dial("tcp", twtest.Local(echo.Port)))))
				}
			}
			settled := func() bool { return len(r.sessions.all()) == 0 && echo.Open.Load() == 0 }
			for i := range 6 {
				session(i)
			}
			twtest.Await(t, "the first sessions to end", settled)
			before := measure()
			for i := range twtest.Size(48, 1000) {
				session(i)
			}
			var after usage
			defer func() { t.Logf("before %+v, after %+v", before, after) }()
			twtest.Await(t, "all to be given back", func() bool {
				after = measure()
				// The slack is what the parked connections vary by, and what this test keeps for its cleanup.
				return settled() && after.goroutines <= before.goroutines+7 && after.descriptors <= before.descriptors+7 && after.heap <= before.heap+1<<20
			})
		})
	}
}

func TestAStalledReaderHoldsLittle(t *testing.T) {
	r := newTrio(t, carrier.Auto)
	var sent atomic.Int64
	stalled := make(chan struct{})
	b, local := r.user("ann", twtest.Serve(t, func(c *net.TCPConn) {
		mode := make([]byte, 1)
		c.Read(mode)
		if mode[0] == 'e' {
			io.Copy(c, struct{ io.Reader }{c})
			return
		}
		defer close(stalled)
		block := make([]byte, 64<<10)
		for sent.Load() < 1<<30 {
			c.SetWriteDeadline(time.Now().Add(time.Second))
			n, err := c.Write(block)
			sent.Add(int64(n))
			if errors.Is(err, os.ErrDeadlineExceeded) && n == 0 {
				return
			}
		}
	}).Port)
	r.connect(b)
	before := measure()
	idle := twtest.Dial(t, local)
	other := twtest.Dial(t, local)
	idle.Write([]byte("d"))
	other.Write([]byte("e"))
	<-stalled
	twtest.Check(t, twtest.EchoAll(other, twtest.Noise(1, 8<<20)))
	if grown := measure().heap - before.heap; grown > 32<<20 {
		t.Errorf("%d bytes are held, of %d sent", grown, sent.Load())
	}
	if n := twtest.Must(io.Copy(io.Discard, idle)); n != sent.Load() {
		t.Errorf("%d of %d bytes arrived", n, sent.Load())
	}
}

func TestOnlyTheSameUserResumes(t *testing.T) {
	r := newTrio(t, carrier.Auto)
	echo := twtest.Echo(t)
	ann, _ := r.user("ann", echo.Port)
	bob, _ := r.user("bob", echo.Port)
	greeted := func(b *bundle.Bundle) net.Conn {
		conn := r.carrier(b)
		t.Cleanup(func() { conn.Close() })
		twtest.Check(t, resume.AwaitGreeting(conn))
		return conn
	}
	stream := twtest.Must(resume.Open(greeted(ann)))
	stream.Hold(time.Minute)
	defer stream.Close()
	forward := twtest.Must(r.logIn(ann, stream).Dial("tcp", twtest.Local(echo.Port)))
	twtest.Check(t, stream.Resume(greeted(ann)))
	twtest.Check(t, twtest.Ping(forward))
	if err := stream.Resume(greeted(bob)); !errors.Is(err, resume.ErrUnknown) {
		t.Errorf("bob, who knows the stream's ID, got: %v", err)
	}
}
