package serve

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/door"
)

// tendLeases opens a listener for each lease that names the mesh door, closes those whose lease has ended, and
// records which leases have become ready. What it starts lasts until life ends.
func (s *Server) tendLeases(life context.Context) error {
	s.tending.Lock()
	defer s.tending.Unlock()
	open, err := s.access.Records().OpenLeases(life)
	if err != nil {
		return err
	}
	for id, l := range s.mesh {
		if !slices.ContainsFunc(open, func(lease serverdb.Lease) bool { return lease.ID == id }) {
			l.Close()
			delete(s.mesh, id)
		}
	}
	addresses := make(map[string]string)
	for _, lease := range open {
		if s.mesh[lease.ID] == nil && lease.Peer.IsValid() && s.settings.MeshAddress != "" {
			err = errors.Join(err, s.openMesh(life, lease))
		}
		if l := s.mesh[lease.ID]; l != nil {
			addresses[lease.ID] = l.Addr().String()
		}
	}
	return errors.Join(err, s.access.AnnounceLeases(life, addresses))
}

// openMesh takes the port that the lease had before a restart, or else a free one.
func (s *Server) openMesh(life context.Context, lease serverdb.Lease) error {
	_, port, _ := net.SplitHostPort(lease.Mesh)
	l, err := new(net.ListenConfig).Listen(life, "tcp", net.JoinHostPort(s.settings.MeshAddress, port))
	if err != nil {
		if l, err = new(net.ListenConfig).Listen(life, "tcp", net.JoinHostPort(s.settings.MeshAddress, "0")); err != nil {
			return err
		}
	}
	s.mesh[lease.ID] = l
	s.log.Info("mesh door open", "user", lease.Name, "listen", l.Addr(), "peer", lease.Peer)
	s.tasks.Go(func() {
		s.acceptEach(life, l, func(conn net.Conn, from netip.AddrPort) { s.serveMesh(life, conn, from, lease) })
	})
	return nil
}

func (s *Server) serveMesh(ctx context.Context, conn net.Conn, from netip.AddrPort, lease serverdb.Lease) {
	socket, a := netio.Socket(conn), arrival{from: from, door: door.Mesh}
	defer socket.Abort() // after an orderly end it is closed already
	leave := s.enterDoor(a)
	if leave == nil {
		return
	}
	defer leave()
	s.serveBare(ctx, aborting{conn, socket}, a, lease.ID, func(ssh.PublicKey) error {
		if from.Addr().WithZone("") != lease.Peer.Unmap().WithZone("") {
			return errors.New("the address is not the lease's peer")
		}
		return nil
	}, func() (netio.End, error) { return netio.AsEnd(socket), nil })
}

// aborting resets a connection that is closed in mid-stream, so that its peer does not take a part for the whole.
type aborting struct {
	net.Conn
	socket netio.Stream
}

func (a aborting) Close() error {
	a.socket.Abort()
	return nil
}
