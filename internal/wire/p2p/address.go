package p2p

import (
	"net"
	"net/netip"
	"slices"
)

const (
	// maxOffered is how many of the server's addresses a client probes, and maxProbedBack how many of its own the server does.
	maxOffered    = 8
	maxProbedBack = 4

	// minPort keeps probes away from the well-known services. No NAT gives a high port so low a one.
	minPort = 1024
)

// Only this package's tests set allowLoopback.
var allowLoopback bool

// reserved has the networks that are not for hosts, although package netip counts them as unicast.
var reserved = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("240.0.0.0/4")}

// unmapped returns an IPv4 address in its own form, however a socket or a peer has given it.
func unmapped(address netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}

// ownAddresses are those of this machine's interfaces, each with the length of its network.
type ownAddresses struct {
	all     []netip.Prefix
	offered []netip.Addr // The likeliest come first.
}

// findOwnAddresses offers no address of a point-to-point interface. That is a VPN's, which may itself run through tw.
func findOwnAddresses() (ownAddresses, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return ownAddresses{}, err
	}
	var own ownAddresses
	for _, device := range interfaces {
		isOffered := device.Flags&net.FlagUp != 0 && device.Flags&net.FlagPointToPoint == 0
		addresses, _ := device.Addrs() // An interface that has just gone has none.
		for _, address := range addresses {
			prefix, err := netip.ParsePrefix(address.String())
			if err != nil {
				continue
			}
			own.all = append(own.all, prefix)
			if isOffered && isHost(prefix.Addr()) {
				own.offered = append(own.offered, prefix.Addr())
			}
		}
	}
	own.preferSourceFor("192.0.2.1:9")
	own.preferSourceFor("[2001:db8::1]:9")
	return own, nil
}

// preferSourceFor moves to the front the address from which packets to a distant destination leave. It sends nothing.
func (own ownAddresses) preferSourceFor(destination string) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(destination)))
	if err != nil {
		return
	}
	defer conn.Close()
	source := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	if i := slices.Index(own.offered, source); i > 0 {
		copy(own.offered[1:], own.offered[:i])
		own.offered[0] = source
	}
}

func (own ownAddresses) has(address netip.Addr) bool {
	return slices.ContainsFunc(own.all, func(p netip.Prefix) bool { return p.Addr() == address })
}

// isHost reports whether address could be one machine's, and is neither loopback nor link-local.
func isHost(address netip.Addr) bool {
	if address.IsLoopback() {
		return allowLoopback
	}
	isReserved := slices.ContainsFunc(reserved, func(p netip.Prefix) bool { return p.Contains(address) })
	return address.IsGlobalUnicast() && address.Zone() == "" && !isReserved
}

// maySendTo reports whether a packet may go to that address, which must be unmapped.
func (own ownAddresses) maySendTo(to netip.AddrPort) bool {
	isBroadcast := slices.ContainsFunc(own.all, func(p netip.Prefix) bool { return isBroadcastOf(p, to.Addr()) })
	return isHost(to.Addr()) && to.Port() >= minPort && !isBroadcast
}

// isBroadcastOf reports whether address is the last of an IPv4 network that has a broadcast address.
func isBroadcastOf(network netip.Prefix, address netip.Addr) bool {
	const longestWithBroadcast = 30
	isLast := network.Contains(address) && !network.Contains(address.Next())
	return isLast && address.Is4() && network.Bits() <= longestWithBroadcast
}

// targetsIn returns at most so many of the addresses in the peer's offer that may be sent to, the public one first.
func (own ownAddresses) targetsIn(offer Offer, most int) []netip.AddrPort {
	var targets []netip.AddrPort
	for _, address := range append([]netip.AddrPort{offer.Public}, offer.Local...) {
		address = unmapped(address)
		if len(targets) < most && own.maySendTo(address) && !slices.Contains(targets, address) {
			targets = append(targets, address)
		}
	}
	return targets
}
