package serve

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
)

const dialTimeout = 10 * time.Second

// errOwnPort refuses a forward to ssh_listen or a mesh door. A login from there would skip the check of its key against
// its UUID, and would seem to come from this host.
var errOwnPort = errors.New("it is one of the server's own ports, which no forward may reach")

// dialTarget connects to a TCP port, or to the backend of a service. It returns the address that it has dialled,
// which is one that it has checked. That is zero for a name that only the proxy knows. The errors are meant for the user.
func (s *Server) dialTarget(ctx context.Context, permissions access.Permissions, to target.Target) (net.Conn, netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	granted := to
	if to.Kind.HasBackend() {
		to = permissions.Services[to.Host].Backend
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", to.Host)
	if err != nil {
		if s.targetProxy == nil || !permissions.Allowlist.Lists(to) {
			return nil, netip.Addr{}, fmt.Errorf("the server cannot resolve %s", to.Host)
		}
		conn, err := s.dialByProxy(ctx, to)
		return conn, netip.Addr{}, err
	}
	ips, err = s.allowedAddresses(permissions, granted, ips, to.Port)
	if err != nil {
		return nil, netip.Addr{}, err
	}

	// An address that does not answer leaves time for at least two more.
	timeout := dialTimeout / time.Duration(min(len(ips), 3))
	var lastErr error
	for _, ip := range ips {
		address := to
		address.Host = ip.Unmap().String()
		conn, err := s.dialAddress(ctx, address, timeout)
		if err == nil {
			return conn, ip, nil
		}
		lastErr = err
	}
	return nil, netip.Addr{}, lastErr
}

// allowedAddresses returns those of ips at which a granted target may be dialled on that port. There is at least one.
func (s *Server) allowedAddresses(p access.Permissions, granted target.Target, ips []netip.Addr, port int) ([]netip.Addr, error) {
	ips = slices.DeleteFunc(ips, func(ip netip.Addr) bool { return p.Check(granted, ip) != nil })
	if len(ips) == 0 {
		return nil, access.ErrNotAllowed
	}
	if slices.ContainsFunc(ips, func(ip netip.Addr) bool { return s.listensOn(ip, port) }) {
		return nil, errOwnPort
	}
	return ips, nil
}

func (s *Server) dialByProxy(ctx context.Context, to target.Target) (net.Conn, error) {
	return proxy.Dial(ctx, s.targetProxy, to.String(), s.trust.Roots, cmp.Or(s.dial.UserAgent, carrier.DefaultUserAgent))
}

// listensOn reports whether a connection to ip and port would reach ssh_listen or a mesh door.
func (s *Server) listensOn(ip netip.Addr, port int) bool {
	if s.direct != nil && reaches(ip, port, s.direct) {
		return true
	}
	if s.settings.MeshAddress == "" {
		return false
	}
	s.meshMu.Lock()
	defer s.meshMu.Unlock()
	for _, listener := range s.mesh {
		if reaches(ip, port, listener) {
			return true
		}
	}
	return false
}

func reaches(ip netip.Addr, port int, listener net.Listener) bool {
	bound := listener.Addr().(*net.TCPAddr)
	if bound.Port != port {
		return false
	}
	dialled := net.IP(ip.AsSlice())
	if bound.IP.Equal(dialled) || dialled.IsUnspecified() {
		return true
	}
	return bound.IP.IsUnspecified() && isLocal(dialled)
}

// isLocal reports whether ip is one of this host's addresses, or may be.
func isLocal(ip net.IP) bool {
	addresses, err := net.InterfaceAddrs()
	if err != nil || ip.IsLoopback() {
		return true
	}
	return slices.ContainsFunc(addresses, func(address net.Addr) bool {
		network, ok := address.(*net.IPNet)
		return ok && network.IP.Equal(ip)
	})
}

// dialAddress connects to a target whose host is an IP address.
func (s *Server) dialAddress(ctx context.Context, address target.Target, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if s.targetProxy != nil && !address.IsLoopback() { // To a proxy, loopback is another host.
		return s.dialByProxy(ctx, address)
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address.String())
	if errors.Is(err, netio.ErrConnectionRefused) {
		return nil, errNothingListens(address)
	}
	return conn, err
}

// errNothingListens also explains the usual mistake: a service that listens on IPv6's loopback address alone.
func errNothingListens(address target.Target) error {
	err := fmt.Errorf("nothing listens on %s at the server", address)
	v6 := address
	v6.Host = "::1"
	if address.Host == target.Loopback && slices.Contains(target.Listening(), v6) {
		return fmt.Errorf("%w: the service listens on ::1 only, so the port to grant is %s", err, v6)
	}
	return err
}
