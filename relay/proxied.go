package relay

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/pires/go-proxyproto"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/congestion"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
)

// stripProxyHeader wraps a new connection. If a trusted peer sends a PROXY header, the result reads what follows it,
// and has the address from it.
func (r *Relay) stripProxyHeader(conn net.Conn) net.Conn {
	conn = congestion.Watch(netio.Quick(conn))
	peer := parseAddress(conn.RemoteAddr().String())
	if !r.trusted.Contains(peer.Addr()) {
		return conn
	}
	return proxyproto.NewConn(conn, proxyproto.SetReadHeaderTimeout(keepalive.Handshake))
}

// realAddress follows X-Forwarded-For from the right, for as long as each entry was added by a trusted proxy.
func (r *Relay) realAddress(req *http.Request) netip.AddrPort {
	from := parseAddress(req.RemoteAddr)
	forwardedFor := strings.Join(req.Header.Values("X-Forwarded-For"), ",")
	for _, text := range slices.Backward(strings.Split(forwardedFor, ",")) {
		if !r.trusted.Contains(from.Addr()) {
			break
		}
		hop := parseAddress(text)
		if !hop.IsValid() {
			break
		}
		from = hop
	}
	return from
}

// parseAddress reads an IP address with or without a port. For any other text, the result is not valid.
func parseAddress(text string) netip.AddrPort {
	text = strings.TrimSpace(text)
	address, err := netip.ParseAddrPort(text)
	if err != nil {
		ip, _ := netip.ParseAddr(text)
		address = netip.AddrPortFrom(ip, 0)
	}
	return netip.AddrPortFrom(address.Addr().Unmap().WithZone(""), address.Port())
}
