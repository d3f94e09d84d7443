package netns

import (
	"fmt"
	"os/exec"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// A Kind says what a site's router does to packets. All but [Public] translate IPv4, and let in only answers, in both families.
type Kind string

// These are the kinds of router.
const (
	Public     Kind = "public"          // It only routes, and its hosts have public addresses.
	Preserving Kind = "port-preserving" // It keeps a host's port where that is free.
	Random     Kind = "random"          // It draws a port for each destination.
	UDPBlocked Kind = "udp-blocked"     // It passes no UDP.
)

// Kinds lists every kind of router.
var Kinds = []Kind{Public, Preserving, Random, UDPBlocked}

// A Router describes how a site is joined to the Internet.
type Router struct {
	Kind Kind

	// NoInputFilter lets a stranger's packet reach the router itself. The router then tracks it as a connection of its own, so
	// a host that later sends to that stranger loses its port.
	NoInputFilter bool

	// IPv6 gives the hosts global addresses too.
	IPv6 bool

	// Uplink is the link between the router and the Internet.
	Uplink Link
}

// A Site is a local network. It is not safe for concurrent use.
type Site struct {
	// Router has the address that a NAT gives to the hosts' packets.
	Router *Host

	local network
	hosts int
}

// Site adds a site that has no hosts yet.
func (i *Internet) Site(r Router) *Site {
	i.t.Helper()
	s := &Site{Router: i.hostBehind(r.Uplink)}
	s.Router.forward()
	s.local.ipv4 = fmt.Sprintf("192.168.%d.", i.links)
	if r.Kind == Public {
		s.local.ipv4 = fmt.Sprintf("198.19.%d.", i.links)
		i.Run(fmt.Sprintf("ip route add %s0/24 via %s", s.local.ipv4, s.Router.IP))
	} else {
		s.Router.Nft(r.rules())
	}
	if r.IPv6 {
		s.local.ipv6 = fmt.Sprintf("2001:db8:%d:1::", i.links)
		i.Run(fmt.Sprintf("ip -6 route add %s/64 via %s", s.local.ipv6, s.Router.IPv6))
	}
	// A bridge without an address of its own would change it as hosts come and go.
	s.Router.Run("ip link add name lan address 02:00:00:00:00:01 up type bridge\n" + s.local.assign("lan", gateway))
	return s
}

const natRules = `table inet router {
	chain nat {
		type nat hook postrouting priority srcnat
		meta nfproto ipv4 oifname "uplink" masquerade %s
	}
	chain forward {
		type filter hook forward priority filter
		iifname "uplink" ct state != { established, related } drop
	}
	chain input {
		type filter hook input priority filter
	}
}
`

func (r Router) rules() string {
	flags := ""
	if r.Kind == Random {
		flags = "random"
	}
	rules := fmt.Sprintf(natRules, flags)
	if r.Kind == UDPBlocked {
		rules += `add rule inet router forward oifname "uplink" meta l4proto udp drop` + "\n"
	}
	if !r.NoInputFilter {
		rules += `add rule inet router input iifname "uplink" meta l4proto { tcp, udp } drop` + "\n"
	}
	return rules
}

// Host adds a host to the site.
func (s *Site) Host() *Host {
	s.Router.t.Helper()
	h := &Host{Namespace: New(s.Router.t)}
	s.attach(h)
	return h
}

func (s *Site) attach(h *Host) {
	h.t.Helper()
	s.hosts++
	port := fmt.Sprintf("port%d", s.hosts)
	Connect(s.Router.Namespace, port, h.Namespace, Uplink)
	s.Router.Run("ip link set dev " + port + " master lan")
	h.configure(s.local, gateway+s.hosts)
}

// MoveTo unplugs the host, and plugs it into a site, where it gets new addresses.
func (h *Host) MoveTo(s *Site) {
	h.t.Helper()
	h.Run("ip link del dev " + Uplink)
	s.attach(h)
}

// Forget makes the router forget every connection and mapping, as a restart does.
func (s *Site) Forget() {
	t := s.Router.t
	t.Helper()
	s.Router.run(exec.Command(twtest.Need(t, "conntrack"), "--flush"))
}
