package relay

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// At a door the relay checks nothing. It hands the connection to a server, which decides.

// A gateway is a listener whose raw SSH goes to one server.
type gateway struct {
	net.Listener
	server string
	open   atomic.Int64
}

func (r *Relay) openGateways(ctx context.Context) error {
	for _, setting := range r.settings.Gateway {
		address, server, _ := strings.Cut(setting, "=")
		l, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
		if err != nil {
			return fmt.Errorf("the gateway: %w", err)
		}
		r.gateways = append(r.gateways, &gateway{Listener: l, server: server})
	}
	return nil
}

// doorsOf returns the hello that tells a server which of its doors are open.
func (r *Relay) doorsOf(server string) relaylink.Hello {
	hello := relaylink.Hello{Version: relaylink.Version, Console: r.settings.Console, HTTPDoor: slices.Contains(r.settings.HTTPDoor, server)}
	if i := slices.IndexFunc(r.gateways, func(g *gateway) bool { return g.server == server }); i >= 0 {
		hello.GatewayPort = r.gateways[i].Addr().(*net.TCPAddr).Port
	}
	return hello
}

// serveGateway accepts until ctx ends. Its connections last until life ends.
func (r *Relay) serveGateway(ctx, life context.Context, g *gateway) {
	r.log.Warn("the ssh door is open: it skips layer 1, for leases that name it", "listen", g.Addr(), "server", g.server)
	var conns sync.WaitGroup
	defer conns.Wait()
	defer context.AfterFunc(ctx, func() { g.Close() })()
	for {
		conn, err := g.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			wait.Sleep(ctx, time.Second)
			continue
		}
		conns.Go(func() {
			defer conn.Close()
			defer context.AfterFunc(life, func() { conn.Close() })()
			r.passSSH(life, g, r.unwrap(conn))
		})
	}
}

func (r *Relay) passSSH(ctx context.Context, g *gateway, conn net.Conn) {
	defer g.open.Add(-1)
	if g.open.Add(1) > door.MaxConnections {
		return
	}
	from := addressOf(conn.RemoteAddr().String())
	seat, ok := r.seat(from, time.Time{}, conn)
	defer seat.leave()
	if l := r.linkOf(g.server); ok && l != nil {
		seat.finish() // the handshake is the server's to time
		r.carry(ctx, l, relaylink.Assignment{From: from, Door: door.SSH}, func(server net.Conn) { netio.Splice(conn, server) })
	}
}

var tunnelPath = regexp.MustCompile(`^/tunnel/([^/]+)/tcp$`)

// serveHTTPDoor reports false for whatever does not become a stream, which then gets a stranger's answer.
func (r *Relay) serveHTTPDoor(ctx context.Context, w http.ResponseWriter, req *http.Request) (served bool) {
	found := tunnelPath.FindStringSubmatch(req.URL.Path)
	if found == nil || req.Method != http.MethodPost || req.ProtoMajor != 1 || req.ContentLength != 0 || req.Header.Get("Upgrade") == "" {
		return false
	}
	proof := door.Proof{Lease: found[1], Time: req.Header.Get("X-Timestamp"), Nonce: req.Header.Get("X-Nonce"), Signature: req.Header.Get("X-Signature")}
	defer r.atHTTPDoor.Add(-1)
	if r.atHTTPDoor.Add(1) > door.MaxConnections || !proof.WellFormed() {
		return false
	}
	l := r.holderOf(proof.Lease)
	if l == nil {
		return false
	}
	r.carry(ctx, l, relaylink.Assignment{From: r.realAddress(req), Door: door.HTTP, Proof: &proof}, func(server net.Conn) {
		server.SetReadDeadline(time.Now().Add(keepalive.Handshake))
		if _, err := io.ReadFull(server, make([]byte, 1)); err != nil { // the server has said no
			return
		}
		server.SetReadDeadline(time.Time{})
		served = true
		if caller := switchProtocols(w, req); caller != nil {
			defer context.AfterFunc(ctx, caller.Abort)()
			var meter netio.Meter
			netio.Forward(caller, relaylink.NewChunked(server), &meter.Up, &meter.Down)
		}
	})
	return served
}

// holderOf returns the link of the one server at the http door that has the lease. The servers are shown only a
// hash, and if two claim it, neither is given the signature.
func (r *Relay) holderOf(lease string) (holder *serverLink) {
	for _, server := range slices.Compact(slices.Sorted(slices.Values(r.settings.HTTPDoor))) {
		l := r.linkOf(server)
		if l == nil {
			continue
		}
		if has := l.hasLease(lease); has && holder != nil {
			return nil
		} else if has {
			holder = l
		}
	}
	return holder
}

// hasLease takes silence for a no, so that one server cannot hold the door for all.
func (l *serverLink) hasLease(lease string) bool {
	late, answer := time.After(3*time.Second), make(chan bool, 1)
	select {
	case l.asking <- struct{}{}:
	case <-late:
		return false
	}
	go func() {
		has, _, _ := l.conn.SendRequest(relaylink.RequestLease, true, []byte(strconv.Quote(cred.HashSecret(lease))))
		answer <- has
		<-l.asking
	}()
	select {
	case has := <-answer:
		return has
	case <-late:
		return false
	}
}

// switchProtocols turns the request's connection into a stream, or returns nil.
func switchProtocols(w http.ResponseWriter, req *http.Request) netio.Stream {
	conn, rw, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil
	}
	v := visitorOf(req)
	v.seat.Load().finish()
	conn.SetDeadline(time.Time{})
	early, _ := rw.Peek(rw.Reader.Buffered())
	if _, err := io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n"); err != nil {
		v.Close()
		return nil
	}
	secure, _ := conn.(*tls.Conn)
	return upgraded{netio.Unread(conn, early), secure, v}
}

// upgraded implements netio.Stream.
type upgraded struct {
	net.Conn
	secure *tls.Conn // nil with plain_http
	*visitor
}

func (u upgraded) Read(p []byte) (int, error)  { return u.Conn.Read(p) }
func (u upgraded) Write(p []byte) (int, error) { return u.Conn.Write(p) }
func (u upgraded) Close() error                { return u.visitor.Close() }

func (u upgraded) CloseWrite() error {
	if u.secure != nil {
		return u.secure.CloseWrite()
	}
	return u.tcp.CloseWrite()
}

func (u upgraded) Abort() {
	_ = u.tcp.SetLinger(0) // fails only on a closed socket
	u.Close()
}
