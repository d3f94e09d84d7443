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

// reconcileLeases opens a listener for each lease that names the mesh door, closes those whose lease has ended, and
// records which leases have become ready. A door that cannot be opened holds up no other. What it starts lasts until
// life ends.
func (s *Server) reconcileLeases(life context.Context) error {
	s.meshMu.Lock()
	defer s.meshMu.Unlock()
	open, err := s.dir.DB.OpenLeases(life)
	if err != nil {
		return err
	}
	for id, listener := range s.mesh {
		if !slices.ContainsFunc(open, func(l serverdb.Lease) bool { return l.ID == id }) {
			listener.Close()
			delete(s.mesh, id)
		}
	}

	var failures []error
	addresses := make(map[string]string)
	for _, l := range open {
		if !l.HasDoor(door.Mesh) || s.settings.MeshAddress == "" {
			continue
		}
		listener, err := s.meshDoor(life, l)
		if err != nil {
			failures = append(failures, err)
			continue
		}
		addresses[l.ID] = listener.Addr().String()
	}
	if err := s.dir.Leases.RecordReadiness(life, addresses); err != nil {
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

// meshDoor returns a lease's listener. If there is none, it opens one: on the port that the lease had before a restart,
// or else on a free one. The caller holds s.meshMu.
func (s *Server) meshDoor(life context.Context, l serverdb.Lease) (net.Listener, error) {
	if listener := s.mesh[l.ID]; listener != nil {
		return listener, nil
	}
	listen := func(port string) (net.Listener, error) {
		return new(net.ListenConfig).Listen(life, "tcp", net.JoinHostPort(s.settings.MeshAddress, port))
	}
	_, lastPort, _ := net.SplitHostPort(l.Mesh)
	listener, err := listen(lastPort)
	if err != nil {
		listener, err = listen("0")
	}
	if err != nil {
		return nil, err
	}
	s.mesh[l.ID] = listener
	s.log.Info("mesh door open", "user", l.Name, "listen", listener.Addr(), "peer", l.Peer)
	s.tasks.Go(func() {
		s.acceptEach(life, listener, func(conn net.Conn, from netip.AddrPort) { s.serveMesh(life, conn, from, l) })
	})
	return listener, nil
}

func (s *Server) serveMesh(ctx context.Context, conn net.Conn, from netip.AddrPort, l serverdb.Lease) {
	socket := netio.Socket(conn)
	defer socket.Abort() // After an orderly end it is closed already.
	o := origin{entrance: byDoor, door: door.Mesh, from: from}

	isPeer := func(ssh.PublicKey) error {
		if from.Addr().WithZone("") != l.Peer.Unmap().WithZone("") {
			return errors.New("the address is not the lease's peer")
		}
		return nil
	}
	s.serveWithoutSSH(ctx, resetOnClose{Conn: conn, socket: socket}, o, doorVisit{
		leaseID: l.ID,
		prove:   isPeer,
		accept:  func() (netio.End, error) { return netio.AsEnd(socket), nil },
	})
}

// resetOnClose resets a connection that is closed in mid-stream, so that its peer does not take a part for the whole.
type resetOnClose struct {
	net.Conn
	socket netio.Stream
}

func (r resetOnClose) Close() error {
	r.socket.Abort()
	return nil
}
