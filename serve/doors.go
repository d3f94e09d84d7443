package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Whoever comes by a door gets an ordinary session: the lease's key line is judged for it at the start and at each
// re-check, so it ends as any other does.

// enterDoor counts a connection at a door. At the limit it returns nil.
func (s *Server) enterDoor(a arrival) (leave func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.atDoor[a.door] >= door.MaxConnections {
		s.log.Debug("connection refused", "address", a.from, "door", a.door, "reason", "too many at this door")
		return nil
	}
	s.atDoor[a.door]++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.atDoor[a.door]--
	}
}

// serveOrder serves a data connection for what the relay says that it carries.
func (s *Server) serveOrder(ctx context.Context, conn net.Conn, a arrival, order relaylink.Assignment) {
	if a.door == "" {
		s.arrive(ctx, conn, a)
		return
	}
	defer conn.Close()
	a = arrival{uplink: a.uplink, carrier: a.carrier, from: a.from, door: a.door} // no UUID was shown
	leave := s.enterDoor(a)
	if leave == nil {
		return
	}
	defer leave()
	switch {
	case a.door == door.SSH:
		s.arrive(ctx, conn, a)
	case a.door == door.HTTP && order.Proof != nil:
		s.serveBare(ctx, conn, a, order.Proof.Lease, func(key ssh.PublicKey) error { return s.access.CheckProof(ctx, *order.Proof, key) },
			func() (netio.End, error) { return relaylink.NewChunked(conn), relaylink.Start(conn) })
	}
}

// atDoor checks that the lease with that ID names the door, and has prove check the caller against the lease's key.
func (t *attempt) atDoor(ctx context.Context, id string, prove func(ssh.PublicKey) error) (identity, *refusal) {
	lease, key, err := t.server.access.AtDoor(ctx, id, t.door)
	if t.user = lease.Name; errors.Is(err, access.ErrClosed) {
		return identity{}, &refusal{tunnel.Expired, err}
	}
	if err == nil {
		err = prove(key)
	}
	if err != nil {
		return identity{}, &refusal{tunnel.Denied, fmt.Errorf("at the %s door: %w", t.door, err)}
	}
	return identity{key: key, name: lease.Name}, nil
}

func isKey(offered ssh.PublicKey) func(ssh.PublicKey) error {
	return func(key ssh.PublicKey) error {
		if sshkey.Text(key) != sshkey.Text(offered) {
			return errors.New("the key is not that lease's")
		}
		return nil
	}
}

// serveBare runs a session that has no SSH, and one forward: to the lease's first port.
func (s *Server) serveBare(ctx context.Context, conn net.Conn, a arrival, id string, prove func(ssh.PublicKey) error, accept func() (netio.End, error)) {
	t := s.newAttempt(a)
	handshake, cancel := context.WithTimeout(ctx, keepalive.Handshake)
	defer cancel()
	who, no := t.atDoor(handshake, id, prove)
	if no == nil {
		who, _, no = t.admit(handshake, who)
	}
	if no != nil {
		t.refuse(nil, no.detail)
		return
	}
	sess := newSession(s, t.arrival, who, login{}, keepalive.Watch(conn))
	sess.run(ctx, func() {
		sess.serveForward(ctx, request{sess.firstPort(), accept, func(ssh.RejectionReason, string) error { return nil }})
	})
}

func (sess *session) firstPort() target.Target { return sess.lease.Ports[0].Target }

// servePiped answers a session channel at the gateway. What would be a shell is the lease's first port, so that
// plain ssh serves as a ProxyCommand.
func (sess *session) servePiped(ctx context.Context, offer ssh.NewChannel) {
	raw, requests, err := offer.Accept()
	if err != nil {
		return
	}
	asked := false
	for req := range requests {
		asked = req.Type == "shell"
		if _ = req.Reply(asked, nil); asked {
			break
		}
		if req.Type == "exec" || req.Type == "subsystem" {
			sess.denyRequest(req.Type)
			break
		}
	}
	ch := piped{tunnel.NewChannel(raw, requests, sess.wire.Err)}
	defer func() {
		ch.Abort()
		<-ch.Gone()
	}()
	if asked {
		sess.serveForward(ctx, request{sess.firstPort(), func() (netio.End, error) { return ch, nil }, func(_ ssh.RejectionReason, why string) error {
			_, err := fmt.Fprintln(raw.Stderr(), "tw:", why)
			return err
		}})
	}
}

// piped gives ssh an exit status: 0 for an orderly end, and 1 for a cut.
type piped struct{ *tunnel.Channel }

func (p piped) exit(status uint32) error {
	_, _ = p.SendRequest("exit-status", false, ssh.Marshal(struct{ Status uint32 }{status})) // fails once it is closed
	return p.Channel.Close()
}

func (p piped) Close() error { return p.exit(0) }
func (p piped) Abort()       { _ = p.exit(1) }

// countBytes adds a lease's bytes to its record now and then, so that a crash loses few. It returns once done is
// closed and the last are added.
func (sess *session) countBytes(ctx context.Context, done <-chan struct{}) {
	var up, down int64
	for last := false; !last; {
		select {
		case <-done:
			last = true
		case <-time.After(2 * time.Second):
		}
		now := sess.describe()
		if now.Up+now.Down > up+down && sess.server.access.Records().CountBytes(context.WithoutCancel(ctx), sess.lease.ID, now.Up-up, now.Down-down) == nil {
			up, down = now.Up, now.Down
		}
	}
}
