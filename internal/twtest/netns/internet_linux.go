package netns

import (
	"fmt"
	"net/netip"
	"testing"
	"time"
)

// Uplink is the device by which a host, or a site's router, reaches the Internet.
const Uplink = "uplink"

// An Internet is one router between all public hosts and sites. It is not safe for concurrent use.
//
// Its link number N is 198.18.N.0/24 and 2001:db8:N::/64. The site there has 192.168.N.0/24, or 198.19.N.0/24 if it is
// [Public], and 2001:db8:N:1::/64. In each network the router towards the Internet has the address 1.
type Internet struct {
	*Namespace

	links int
}

// A Host is a machine with one device, which is named [Uplink].
type Host struct {
	*Namespace

	// IP and IPv6 are the device's addresses. IPv6 is zero in a site that has none.
	IP   netip.Addr
	IPv6 netip.Addr
}

// NewInternet returns an Internet with nothing on it.
func NewInternet(t testing.TB) *Internet {
	t.Helper()
	i := &Internet{Namespace: New(t)}
	i.forward()
	return i
}

func (n *Namespace) forward() {
	n.Sysctl("ipv4/ip_forward", "1")
	n.Sysctl("ipv6/conf/all/forwarding", "1")
}

// Host adds a host with public addresses of both families, and no firewall.
func (i *Internet) Host() *Host {
	i.t.Helper()
	return i.DistantHost(0)
}

// DistantHost is [Internet.Host] at the end of a link that takes that long in each direction.
func (i *Internet) DistantHost(delay time.Duration) *Host {
	i.t.Helper()
	return i.hostBehind(Link{Delay: delay})
}

func (i *Internet) hostBehind(uplink Link) *Host {
	i.t.Helper()
	i.links++
	device := fmt.Sprintf("link%d", i.links)
	link := network{ipv4: fmt.Sprintf("198.18.%d.", i.links), ipv6: fmt.Sprintf("2001:db8:%d::", i.links)}
	h := &Host{Namespace: New(i.t)}
	if uplink == (Link{}) {
		Connect(i.Namespace, device, h.Namespace, Uplink)
	} else {
		ConnectOver(i.Namespace, device, h.Namespace, Uplink, uplink)
	}
	i.Run(link.assign(device, gateway))
	h.configure(link, gateway+1)
	return h
}

// configure gives the host its number in a network, and routes through that network's gateway.
func (h *Host) configure(n network, number int) {
	h.t.Helper()
	script := n.assign(Uplink, number)
	script += fmt.Sprintf("ip route add default via %s%d\n", n.ipv4, gateway)
	h.IP = netip.MustParseAddr(fmt.Sprint(n.ipv4, number))
	h.IPv6 = netip.Addr{}
	if n.ipv6 != "" {
		script += fmt.Sprintf("ip -6 route add default via %s%d\n", n.ipv6, gateway)
		h.IPv6 = netip.MustParseAddr(fmt.Sprint(n.ipv6, number))
	}
	h.Run(script)
}

// gateway is the number of the router in each network.
const gateway = 1

// A network holds the text that its addresses start with. If it has no IPv6, that text is empty.
type network struct {
	ipv4 string
	ipv6 string
}

// assign returns a script that gives a device the addresses with that number.
func (n network) assign(device string, number int) string {
	script := fmt.Sprintf("ip addr add %s%d/24 dev %s\n", n.ipv4, number, device)
	if n.ipv6 != "" {
		script += fmt.Sprintf("ip addr add %s%d/64 dev %s nodad\n", n.ipv6, number, device)
	}
	return script
}
