package serve

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/target"
)

const dialTimeout = 10 * time.Second

var (
	errNotGranted = errors.New("it is not among this user's ports")
	errNotAllowed = errors.New("it is neither on the server's loopback address nor in its allow_targets")
)

// A reach is where a session may forward: what its key line permits, within what the server allows.
type reach struct {
	entry   *authkeys.Entry
	allowed target.Allowlist
}

// permit is the one check of a forward: when it is asked for, for each address that its name has, and at each
// re-check. A nil reach permits nothing.
func (r *reach) permit(target target.Target, ip netip.Addr) error {
	switch {
	case r == nil || !target.Valid() || !r.entry.Allows(target.Host, target.Port):
		return errNotGranted
	case !r.allowed.Admits(target, ip):
		return errNotAllowed
	}
	return nil
}

// dial connects to a target, and returns the address that it has dialled, which is one that it has checked.
// Its errors are meant for the user.
func (s *Server) dial(ctx context.Context, r *reach, dest target.Target) (conn net.Conn, ip netip.Addr, err error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", dest.Host)
	if err != nil {
		if s.targetProxy != nil && r.allowed.Lists(dest) { // a name that only the proxy knows
			conn, err = proxy.Dial(ctx, s.targetProxy, dest.String(), s.trust.Roots)
			return conn, ip, err
		}
		return nil, ip, fmt.Errorf("the server cannot resolve %s", dest.Host)
	}
	ips = slices.DeleteFunc(ips, func(ip netip.Addr) bool { return r.permit(dest, ip) != nil })
	err = errNotAllowed
	for _, ip := range ips {
		attempt, cancel := context.WithTimeout(ctx, dialTimeout/time.Duration(min(len(ips), 3)))
		conn, err = s.dialAddress(attempt, target.Target{Host: ip.Unmap().String(), Port: dest.Port})
		if cancel(); err == nil {
			return conn, ip, nil
		}
	}
	return nil, ip, err
}

func (s *Server) dialAddress(ctx context.Context, address target.Target) (net.Conn, error) {
	if s.targetProxy != nil && !address.IsLoopback() { // to a proxy, loopback is another host
		return proxy.Dial(ctx, s.targetProxy, address.String(), s.trust.Roots)
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address.String())
	if !errors.Is(err, netio.ErrConnectionRefused) {
		return conn, err
	}
	if v6 := (target.Target{Host: "::1", Port: address.Port}); address.Host == target.Loopback && slices.Contains(target.Listening(), v6) {
		return nil, fmt.Errorf("nothing listens on %s at the server: the service listens on ::1 only, so the port to grant is %s", address, v6)
	}
	return nil, fmt.Errorf("nothing listens on %s at the server", address)
}
