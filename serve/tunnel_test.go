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
	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/bundle"
	"github.com/tw-tunnel/tw/internal/carrier"
	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/registry"
	"github.com/tw-tunnel/tw/internal/resume"
	"github.com/tw-tunnel/tw/internal/rig"
	"github.com/tw-tunnel/tw/internal/tunnel"
	"github.com/tw-tunnel/tw/internal/vless"
	"github.com/tw-tunnel/tw/relay"
)

// Xray starts a goroutine when it is imported.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m, goleak.IgnoreCurrent()) }

// A trio is a relay, a server and its clients, all in this process, where their memory can be counted.
type trio struct {
	*Server
	t     *testing.T
	given map[string]string
	path  *rig.Path
}

func background(t *testing.T, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func newTrio(t *testing.T, kind carrier.Kind, rekeyAfter uint64) *trio {
	dir, port := t.TempDir(), rig.FreePort()
	path := rig.NewPath(t, port)
	given := map[string]string{"listen": rig.Local(port), "address": rig.Local(path.Port), "carrier": string(kind), "resume_for": "1s"}
	r := rig.Must(relay.New(t.Context(), relay.Config{Dir: dir, Settings: given}))
	code := rig.Must(registry.In(dir).CreateServer(t.Context(), "office"))
	background(t, r.Run)
	s := rig.Must(New(t.Context(), Config{Dir: dir, Join: code.String(), Settings: given}))
	s.rekeyAfter = rekeyAfter
	background(t, s.Run)
	rig.Await(t, "the link", func() bool { return s.status().Ready })
	return &trio{s, t, given, path}
}

func (r *trio) user(name string, target int) (b *bundle.Bundle, local int) {
	local = rig.FreePort()
	req := access.Request{Name: name, Ports: rig.Must(ports.Parse(fmt.Sprintf("%d:%d", local, target)))}
	rig.Must(r.access.Create(r.t.Context(), req, func(made access.Handover) error { b = made.Bundle; return nil }))
	return b, local
}

func (r *trio) connect(b *bundle.Bundle) (stop func()) {
	connected := make(chan struct{}, 8)
	c := rig.Must(client.New(client.Config{Bundle: rig.Must(b.Marshal()), Settings: r.given, Connected: func(client.Connection) { connected <- struct{}{} }}))
	stop = background(r.t, c.Run)
	select {
	case <-connected:
	case <-time.After(rig.Patience):
		r.t.Fatal("the client did not connect")
	}
	return stop
}

func (r *trio) carrier(b *bundle.Bundle) net.Conn {
	dialer := &carrier.Dialer{Kind: carrier.Kind(r.given["carrier"])}
	return rig.Must(vless.Dial(r.t.Context(), dialer, b.Relays[0].Endpoint, b.UUID, vless.SSH("office")))
}

func (r *trio) logIn(b *bundle.Bundle, conn net.Conn) *ssh.Client {
	l := rig.Must(tunnel.LogIn(r.t.Context(), conn, b.User, ssh.FingerprintSHA256(b.HostKey), rig.Must(keypair.Parse(b.PrivateKey))))
	return ssh.NewClient(l.Conn, l.Channels, l.Requests)
}

type usage struct{ heap, goroutines, descriptors int }

func measure() usage {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	open, _ := filepath.Glob("/proc/self/fd/*")
	return usage{int(m.HeapAlloc), runtime.NumGoroutine(), len(open)}
}

func TestShortSessionsLeakNothing(t *testing.T) {
	for _, kind := range []carrier.Kind{carrier.Upgrade, carrier.WebSocket, carrier.XHTTP} {
		t.Run(string(kind), func(t *testing.T) {
			r, echo := newTrio(t, kind, 0), rig.Echo(t)
			b, local := r.user("ann", echo.Port)
			session := func(i int) {
				if i%2 == 0 {
					stop := r.connect(b)
					if !rig.Reaches(local) {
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
					rig.Check(t, resume.AwaitGreeting(conn))
					wire = rig.Must(resume.Open(conn))
				}
				if i%6 != 1 {
					rig.Check(t, rig.Ping(rig.Must(r.logIn(b, wire).Dial("tcp", rig.Local(echo.Port)))))
				}
			}
			settled := func() bool { return len(r.liveSessions()) == 0 && echo.Open.Load() == 0 }
			for i := range 6 {
				session(i)
			}
			rig.Await(t, "the first sessions to end", settled)
			before := measure()
			for i := range rig.Size(48, 1000) {
				session(i)
			}
			var after usage
			defer func() { t.Logf("before %+v, after %+v", before, after) }()
			rig.Await(t, "all to be given back", func() bool {
				after = measure()
				// The slack is what the parked connections vary by, and what this test keeps for its cleanup.
				return settled() && after.goroutines <= before.goroutines+7 && after.descriptors <= before.descriptors+7 && after.heap <= before.heap+1<<20
			})
		})
	}
}

func TestRekeyingUnderTraffic(t *testing.T) {
	r := newTrio(t, carrier.Auto, 1<<20)
	b, local := r.user("ann", rig.Echo(t).Port)
	r.connect(b)
	var copies sync.WaitGroup
	for i := range 4 {
		conn := rig.Dial(t, local)
		copies.Go(func() {
			if err := rig.EchoAll(conn, rig.Noise(byte(i), rig.Size(8<<20, 256<<20))); err != nil {
				t.Error(err)
			}
		})
	}
	copies.Wait()
}

func TestAStalledReaderHoldsLittle(t *testing.T) {
	r := newTrio(t, carrier.Auto, 0)
	var sent atomic.Int64
	stalled := make(chan struct{})
	b, local := r.user("ann", rig.Serve(t, func(c *net.TCPConn) {
		mode := make([]byte, 1)
		if c.Read(mode); mode[0] == 'e' {
			io.Copy(c, struct{ io.Reader }{c})
			return
		}
		defer close(stalled)
		for block := make([]byte, 64<<10); sent.Load() < 1<<30; {
			c.SetWriteDeadline(time.Now().Add(time.Second))
			n, err := c.Write(block)
			if sent.Add(int64(n)); errors.Is(err, os.ErrDeadlineExceeded) && n == 0 {
				return
			}
		}
	}).Port)
	r.connect(b)
	before := measure()
	idle, other := rig.Dial(t, local), rig.Dial(t, local)
	idle.Write([]byte("d"))
	other.Write([]byte("e"))
	<-stalled
	rig.Check(t, rig.EchoAll(other, rig.Noise(1, 8<<20)))
	if grown := measure().heap - before.heap; grown > 32<<20 {
		t.Errorf("%d bytes are held, of %d sent", grown, sent.Load())
	}
	if n := rig.Must(io.Copy(io.Discard, idle)); n != sent.Load() {
		t.Errorf("%d of %d bytes arrived", n, sent.Load())
	}
}

func TestOnlyTheSameUserResumes(t *testing.T) {
	r, echo := newTrio(t, carrier.Auto, 0), rig.Echo(t)
	ann, _ := r.user("ann", echo.Port)
	bob, _ := r.user("bob", echo.Port)
	greeted := func(b *bundle.Bundle) net.Conn {
		conn := r.carrier(b)
		t.Cleanup(func() { conn.Close() })
		rig.Check(t, resume.AwaitGreeting(conn))
		return conn
	}
	stream := rig.Must(resume.Open(greeted(ann)))
	stream.Hold(time.Minute)
	defer stream.Close()
	forward := rig.Must(r.logIn(ann, stream).Dial("tcp", rig.Local(echo.Port)))
	rig.Check(t, stream.Resume(greeted(ann)))
	rig.Check(t, rig.Ping(forward))
	if err := stream.Resume(greeted(bob)); !errors.Is(err, resume.ErrUnknown) {
		t.Errorf("bob, who knows the stream's ID, got: %v", err)
	}
}
