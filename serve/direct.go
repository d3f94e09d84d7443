package serve

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/wait"
)

// acceptEach hands each connection of l to serve, in a goroutine of its own, until l is closed or ctx ends.
func (s *Server) acceptEach(ctx context.Context, l net.Listener, serve func(conn net.Conn, from netip.AddrPort)) {
	defer context.AfterFunc(ctx, func() { l.Close() })()
	for {
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.log.Warn("connection not accepted", "listen", l.Addr(), "problem", err)
			wait.Sleep(ctx, time.Second)
			continue
		}
		from := conn.RemoteAddr().(*net.TCPAddr).AddrPort()
		s.tasks.Go(func() { serve(conn, netip.AddrPortFrom(from.Addr().Unmap(), from.Port())) })
	}
}

// serveDirect accepts SSH on ssh_listen until running ends. Its sessions last until life ends.
func (s *Server) serveDirect(running, life context.Context) {
	s.log.Warn("SSH is open directly: these logins skip layer 1, and need only a key", "listen", s.direct.Addr())
	s.acceptEach(running, s.direct, func(conn net.Conn, from netip.AddrPort) { s.arrive(life, conn, arrival{from: from}) })
}
