package relay

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// leaseQueryTimeout is how long a server may take to say whether it has a lease.
const leaseQueryTimeout = 3 * time.Second

const switchingProtocols = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n"

var tunnelPath = regexp.MustCompile(`^/tunnel/([^/]+)/tcp$`)

// serveHTTPDoor hands a request for a lease to the server that has it. The relay checks no signature: the server
// decides. It reports false for whatever does not become a stream, which then gets a stranger's answer.
func (r *Relay) serveHTTPDoor(ctx context.Context, w http.ResponseWriter, req *http.Request) (served bool) {
	proof, ok := proofOf(req)
	if !ok {
		return false
	}
	open := r.httpDoorConns.Add(1)
	defer r.httpDoorConns.Add(-1)
	if open > door.MaxConnections {
		return false
	}
	link := r.linkWithLease(proof.Lease)
	if link == nil {
		return false
	}
	assignment := relaylink.Assignment{From: r.realAddress(req), Door: door.HTTP, Proof: &proof}
	r.pair(ctx, link, assignment, func(server net.Conn) {
		if !serverAccepts(server) {
			return
		}
		served = true
		caller, err := switchProtocols(w, req)
		if err != nil {
			return
		}
		stop := context.AfterFunc(ctx, caller.Abort)
		defer stop()
		var meter netio.Meter
		netio.Forward(caller, relaylink.NewChunked(server), &meter.Up, &meter.Down)
	})
	return served
}

// proofOf reports false unless req is a well-formed request at the http door.
func proofOf(req *http.Request) (door.Proof, bool) {
	match := tunnelPath.FindStringSubmatch(req.URL.Path)
	isEmptyPost := req.Method == http.MethodPost && req.ContentLength == 0
	isUpgrade := req.ProtoMajor == 1 && req.Header.Get("Upgrade") != ""
	if match == nil || !isEmptyPost || !isUpgrade {
		return door.Proof{}, false
	}
	proof := door.Proof{
		Lease:     match[1],
		Time:      req.Header.Get("X-Timestamp"),
		Nonce:     req.Header.Get("X-Nonce"),
		Signature: req.Header.Get("X-Signature"),
	}
	return proof, proof.WellFormed()
}

// serverAccepts waits for the byte with which a server accepts a proof. One that does not closes the connection.
func serverAccepts(server net.Conn) bool {
	server.SetReadDeadline(time.Now().Add(keepalive.Handshake))
	if _, err := io.ReadFull(server, make([]byte, 1)); err != nil {
		return false
	}
	server.SetReadDeadline(time.Time{})
	return true
}

// linkWithLease returns the link of the one server at the http door that has the lease, or nil. The servers are shown
// only a hash, and if two claim it, neither is given the signature.
func (r *Relay) linkWithLease(lease string) *serverLink {
	servers := slices.Sorted(slices.Values(r.settings.HTTPDoor))
	var found *serverLink
	for _, server := range slices.Compact(servers) {
		link := r.linkOf(server)
		if link == nil || !link.hasLease(lease) {
			continue
		}
		if found != nil {
			return nil
		}
		found = link
	}
	return found
}

// hasLease takes silence for a no, so that one server cannot block the door for all.
func (l *serverLink) hasLease(lease string) bool {
	timeout := time.After(leaseQueryTimeout)
	select {
	case l.leaseQuery <- struct{}{}:
	case <-timeout:
		return false
	}
	answer := make(chan bool, 1)
	go func() {
		hash := strconv.Quote(cred.HashSecret(lease))
		has, _, _ := l.conn.SendRequest(relaylink.RequestLease, true, []byte(hash)) // A failure is a no.
		answer <- has
		<-l.leaseQuery
	}()
	select {
	case has := <-answer:
		return has
	case <-timeout:
		return false
	}
}

// switchProtocols turns the request's connection into a stream, which the caller must close.
func switchProtocols(w http.ResponseWriter, req *http.Request) (netio.Stream, error) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return nil, err
	}
	front := frontConnOf(req)
	front.slot.Load().Finish()
	conn.SetDeadline(time.Time{})
	early, _ := buffered.Peek(buffered.Reader.Buffered()) // Peeking at what is buffered cannot fail.
	if _, err := io.WriteString(conn, switchingProtocols); err != nil {
		front.Close()
		return nil, err
	}
	secure, _ := conn.(*tls.Conn)
	return upgradedConn{ReadWriter: netio.Unread(conn, early), tls: secure, front: front}, nil
}

// An upgradedConn is a connection that has left HTTP. It implements netio.Stream.
type upgradedConn struct {
	io.ReadWriter
	tls   *tls.Conn // It is nil with plain_http.
	front *frontConn
}

func (c upgradedConn) Close() error { return c.front.Close() }

func (c upgradedConn) CloseWrite() error {
	if c.tls != nil {
		return c.tls.CloseWrite()
	}
	return c.front.tcp.CloseWrite()
}

func (c upgradedConn) Abort() {
	_ = c.front.tcp.SetLinger(0) // It fails only on a closed socket.
	c.Close()
}
