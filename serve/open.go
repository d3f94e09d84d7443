package serve

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/target"
)

// This file is the one place that tells the kinds of target apart. Each becomes a stream of bytes here, so that checks,
// limits, the audit trail and cutting are the same for all.

// An opened target is the server's end of a forward.
type opened struct {
	socket netio.Stream
	conn   net.Conn   // conn is the socket as a connection, or nil if it is none.
	ip     netip.Addr // ip is the address that was dialled and checked, or zero if there is none.
}

// open connects to the target of a forward whose right has been checked. What it starts ends with ctx, or when the socket
// is closed. The errors are meant for the user.
func (sess *session) open(ctx context.Context, f *forward, permissions access.Permissions) (opened, error) {
	switch f.target.Kind {
	case target.TCP, target.RDP, target.VNC:
		return sess.server.openTCP(ctx, permissions, f.target)
	case target.UDP:
		return sess.openUDP(ctx, permissions, f.target)
	case target.Web:
		return sess.openWeb(ctx, f, permissions)
	case target.Kubernetes:
		return sess.openCluster(ctx, f), nil
	case target.Unix:
		return sess.openUnix(ctx, f.service)
	}
	return opened{}, fmt.Errorf("the server cannot open a target of the kind %s", f.target.Kind)
}

func (s *Server) openTCP(ctx context.Context, permissions access.Permissions, to target.Target) (opened, error) {
	conn, ip, err := s.dialTarget(ctx, permissions, to)
	if err != nil {
		return opened{}, err
	}
	return opened{socket: netio.Socket(conn), conn: conn, ip: ip}, nil
}

// openUnix tells the socket's path only to the log.
func (sess *session) openUnix(ctx context.Context, service target.Service) (opened, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	conn, err := dialer.DialContext(ctx, "unix", service.Path)
	if err == nil {
		return opened{socket: netio.Socket(conn), conn: conn}, nil
	}
	sess.log.Warn("a socket does not answer", "service", service.Host, "problem", err)
	if errors.Is(err, fs.ErrPermission) {
		return opened{}, fmt.Errorf("the server's account may not open the socket of %s", service.Host)
	}
	return opened{}, fmt.Errorf("nothing listens on the socket of %s at the server", service.Host)
}
