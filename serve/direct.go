package serve

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/wait"
)

// serveDirect accepts SSH on ssh_listen until running ends. Its sessions last until life ends.
func (s *Server) serveDirect(running, life context.Context) {
	s.log.Warn("SSH is open directly: these logins skip layer 1, and need only a key", "listen", s.direct.Addr())
	s.acceptEach(running, s.direct, func(conn net.Conn, from netip.AddrPort) {
		s.accept(life, conn, origin{entrance: bySSHListen, from: from})
	})
}

// acceptEach hands each connection of listener to serve, in a goroutine of its own, until listener is closed or ctx ends.
func (s *Server) acceptEach(ctx context.Context, listener net.Listener, serve func(conn net.Conn, from netip.AddrPort)) {
	stop := context.AfterFunc(ctx, func() { listener.Close() })
	defer stop()
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.log.Warn("connection not accepted", "listen", listener.Addr(), "problem", err)
			wait.Sleep(ctx, time.Second)
			continue
		}
		remote := conn.RemoteAddr().(*net.TCPAddr).AddrPort()
		from := netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port())
		s.tasks.Go(func() { serve(conn, from) })
	}
}
