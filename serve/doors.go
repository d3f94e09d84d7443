package serve

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Whoever comes by a door gets an ordinary session: the lease's key line is checked for it at the start and at each
// evaluation, so it ends as any other does.

// serveRelayDoor serves a connection that has come by one of a relay's doors. proof is what it has shown at the http door.
func (s *Server) serveRelayDoor(ctx context.Context, conn net.Conn, o origin, proof *door.Proof) {
	defer conn.Close()
	switch {
	case o.door == door.SSH:
		s.accept(ctx, conn, o)
	case o.door == door.HTTP && proof != nil:
		s.serveWithoutSSH(ctx, conn, o, doorVisit{
			leaseID: proof.Lease,
			prove:   func(key ssh.PublicKey) error { return s.dir.Leases.CheckProof(ctx, *proof, key) },
			accept:  func() (netio.End, error) { return relaylink.NewChunked(conn), relaylink.Start(conn) },
		})
	}
}

// A prover checks the caller at a door against the key of the lease that they name.
type prover func(leaseKey ssh.PublicKey) error

// isKey is the prover of the ssh door, where SSH itself proves the offered key.
func isKey(offered ssh.PublicKey) prover {
	return func(leaseKey ssh.PublicKey) error {
		if sshkey.Text(leaseKey) != sshkey.Text(offered) {
			return errors.New("the key is not that lease's")
		}
		return nil
	}
}

// admitAtDoor is [attempt.admit] for the lease with that ID, which must name the door.
func (a *attempt) admitAtDoor(ctx context.Context, leaseID string, prove prover) (admission, error) {
	deny := func(err error) error {
		return access.Refuse(tunnel.Denied, fmt.Errorf("at the %s door: %w", a.door, err))
	}
	name, key, err := a.server.dir.Leases.AtDoor(ctx, leaseID, a.door)
	a.user = name
	if errors.Is(err, lease.ErrClosed) {
		return admission{}, access.Refuse(tunnel.Expired, err)
	}
	if err != nil {
		return admission{}, deny(err)
	}
	if err := prove(key); err != nil {
		return admission{}, deny(err)
	}
	return a.admit(ctx, identity{key: key})
}

// A doorVisit is a connection at a door that has no SSH.
type doorVisit struct {
	leaseID string
	prove   prover
	accept  func() (netio.End, error) // accept admits the connection, and returns its end of the forward.
}

// serveWithoutSSH runs a session that has one forward: to the lease's first port.
func (s *Server) serveWithoutSSH(ctx context.Context, conn net.Conn, o origin, visit doorVisit) {
	a := s.newAttempt(o)
	handshake, cancel := context.WithTimeout(ctx, keepalive.Handshake)
	defer cancel()
	who, err := a.admitAtDoor(handshake, visit.leaseID, visit.prove)
	if err != nil {
		a.refuse(nil, err)
		return
	}
	sess := who.newSession(s, a.origin, sshConn{}, keepalive.Watch(conn))
	sess.run(ctx, func() {
		sess.serveForward(ctx, forwardRequest{
			target: sess.firstPort(),
			accept: visit.accept,
			reject: func(ssh.RejectionReason, string) error { return nil },
		})
	})
}

func (sess *session) firstPort() target.Target { return sess.lease.Ports[0].Target }

// serveShell answers a session channel at the ssh door. What would be a shell is the lease's first port, so that plain
// ssh serves as a ProxyCommand.
func (sess *session) serveShell(ctx context.Context, newChannel ssh.NewChannel) {
	raw, requests, err := newChannel.Accept()
	if err != nil {
		return
	}
	wantsShell := sess.awaitShellRequest(requests)
	ch := shellChannel{Channel: tunnel.NewChannel(raw, requests, sess.transport.Err)}
	if wantsShell {
		sess.serveForward(ctx, forwardRequest{
			target: sess.firstPort(),
			accept: func() (netio.End, error) { return ch, nil },
			reject: func(_ ssh.RejectionReason, why string) error {
				_, err := fmt.Fprintln(raw.Stderr(), "tw:", why)
				return err
			},
		})
	}
	ch.Abort()
	<-ch.Gone()
}

// awaitShellRequest reports whether the client asks for a shell, rather than for a command or for nothing.
func (sess *session) awaitShellRequest(requests <-chan *ssh.Request) bool {
	for req := range requests {
		_ = req.Reply(req.Type == "shell", nil) // It fails only with the channel, which ends the loop.
		switch req.Type {
		case "shell":
			return true
		case "exec", "subsystem":
			sess.denyRequest(req.Type)
			return false
		}
	}
	return false
}

// A shellChannel gives ssh an exit status: 0 for an orderly end, and 1 for a cut.
type shellChannel struct{ *tunnel.Channel }

func (c shellChannel) Close() error { return c.exit(0) }
func (c shellChannel) Abort()       { _ = c.exit(1) }

func (c shellChannel) exit(status uint32) error {
	payload := binary.BigEndian.AppendUint32(nil, status)
	_, _ = c.SendRequest("exit-status", false, payload) // It fails once the channel is closed.
	return c.Channel.Close()
}
