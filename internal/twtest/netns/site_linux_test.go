package netns

import (
	"net"
	"net/netip"
	"os/exec"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func listen(t *testing.T, h *Host) *net.UDPConn {
	var conn *net.UDPConn
	h.Do(func() { conn = twtest.Must(net.ListenUDP("udp", nil)) })
	t.Cleanup(func() { conn.Close() })
	return conn
}

func port(conn *net.UDPConn) uint16 { return conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// seenAs sends a datagram to a new socket of a host, at ip, and returns where it came from.
func seenAs(t *testing.T, from *net.UDPConn, to *Host, ip netip.Addr) netip.AddrPort {
	conn := listen(t, to)
	twtest.Must(from.WriteToUDPAddrPort([]byte("x"), netip.AddrPortFrom(ip, port(conn))))
	twtest.Check(t, conn.SetReadDeadline(time.Now().Add(twtest.Timeout)))
	_, source, err := conn.ReadFromUDPAddrPort(make([]byte, 1))
	twtest.Check(t, err)
	return netip.AddrPortFrom(source.Addr().Unmap(), source.Port())
}

func TestEachKindOfRouterMapsAsItSays(t *testing.T) {
	internet := NewInternet(t)
	witness := internet.Host()
	for _, kind := range []Kind{Public, Preserving, Random} {
		site := internet.Site(Router{Kind: kind, IPv6: true})
		host := site.Host()
		conn := listen(t, host)
		want := site.Router.IP
		if kind == Public {
			want = host.IP
		}
		keepsPort := true
		for range 3 {
			seen := seenAs(t, conn, witness, witness.IP)
			if seen.Addr() != want {
				t.Errorf("%s: seen as %s, not %s", kind, seen, want)
			}
			keepsPort = keepsPort && seen.Port() == port(conn)
		}
		if keepsPort == (kind == Random) {
			t.Errorf("%s: keeps the port: %t", kind, keepsPort)
		}
		if seen := seenAs(t, conn, witness, witness.IPv6); seen.Addr() != host.IPv6 {
			t.Errorf("%s: seen as %s, not %s", kind, seen, host.IPv6)
		}
	}
}

func TestAHostMoves(t *testing.T) {
	twtest.Need(t, "conntrack")
	internet := NewInternet(t)
	witness := internet.DistantHost(time.Millisecond)
	counter := witness.Count("input", "udp dport >= 1024")
	host := internet.Site(Router{Kind: UDPBlocked}).Host()
	next := internet.Site(Router{Kind: Preserving})
	host.MoveTo(next)
	twtest.Contains(t, host.Start(exec.Command(twtest.Need(t, "ip"), "addr")).Expect(0), host.IP.String())
	before := witness.Bytes(Uplink)
	if seen := seenAs(t, listen(t, host), witness, witness.IP); seen.Addr() != next.Router.IP {
		t.Errorf("seen as %s", seen)
	}
	if witness.Bytes(Uplink) <= before || counter.Read().Packets != 1 {
		t.Error("the datagram was not counted")
	}
	twtest.Contains(t, next.Router.Run("conntrack -L"), host.IP.String())
	next.Forget()
	twtest.Lacks(t, next.Router.Run("conntrack -L"), host.IP.String())
}
