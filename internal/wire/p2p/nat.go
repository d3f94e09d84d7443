package p2p

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/binding"
)

// A NAT is the kind of address translation between one end and the relay, as far as one answer from the relay shows it.
type NAT string

// These are the kinds.
const (
	NoNAT          NAT = "none"
	PortPreserving NAT = "port-preserving"
	PortChanging   NAT = "port-changing"
	NoUDP          NAT = "no-udp" // The relay has not answered.
)

// natOf returns the kind of NAT that shows a socket at public. The socket has that port on each of the addresses.
func natOf(public netip.AddrPort, port uint16, own ownAddresses) NAT {
	switch {
	case !public.IsValid():
		return NoUDP
	case public.Port() != port:
		return PortChanging
	case own.has(public.Addr()):
		return NoNAT
	default:
		return PortPreserving
	}
}

// Describe returns the kind in words that follow "has".
func (n NAT) Describe() string {
	switch n {
	case NoNAT:
		return "no NAT"
	case PortPreserving:
		return "a NAT that keeps ports"
	case PortChanging:
		return "a NAT that changes ports"
	case NoUDP:
		return "no answer from the relay over UDP"
	default:
		return "an unknown kind of NAT"
	}
}

// A Relay is where an end asks for its public address.
type Relay struct {
	Address string    // Address is HOST:PORT.
	UUID    cred.UUID // UUID is this end's.

	// IsHere says that the relay runs on this machine, and so cannot see it from outside. Its address is then taken for the
	// public one, and any NAT for one that keeps ports.
	IsHere bool
}

// publicAddress returns where conn may be reached from outside, or zero if that is not known.
func (r Relay) publicAddress(ctx context.Context, conn *net.UDPConn) netip.AddrPort {
	if !r.IsHere {
		seen, _ := binding.Ask(ctx, conn, r.Address, r.UUID) // The local addresses may do without it.
		return seen
	}
	relay, err := binding.Resolve(ctx, r.Address)
	if err != nil {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(relay.Addr(), portOf(conn))
}

// DetectNAT returns the kind of NAT between this machine and the relay, and the address that the relay sees.
func DetectNAT(ctx context.Context, relay Relay) (NAT, netip.Addr, error) {
	s, err := openSocket(ctx, relay)
	if err != nil {
		return "", netip.Addr{}, err
	}
	defer s.conn.Close()
	return s.offer.NAT, s.offer.Public.Addr(), nil
}

var errProxy = errors.New("the relay is reached through a proxy, which a direct path would bypass")

// CheckNoProxy returns an error unless an end with that proxy setting is known to reach the relay without one.
func CheckNoProxy(setting, relay string) error {
	via, err := proxy.For(setting, relay)
	if err != nil || via != nil {
		return errProxy
	}
	return nil
}

// explainSilence says why no probe has got through between two such NATs.
func explainSilence(client, server NAT) error {
	const openUDP = "let UDP out through that machine's firewall, and in at the relay's port; both clocks must be right"
	switch {
	case client == NoUDP && server == NoUDP:
		return hint.New("neither end gets an answer from the relay over UDP",
			"the relay's firewall must let UDP in, at the same port as TCP")
	case client == NoUDP:
		return hint.New("this machine gets no answer from the relay over UDP", openUDP)
	case server == NoUDP:
		return hint.New("the server gets no answer from the relay over UDP", openUDP)
	}
	problem := "no packet got through: this machine has " + client.Describe() + ", and the server has " + server.Describe()
	if client == PortChanging || server == PortChanging {
		return hint.New(problem,
			"a NAT that changes ports needs a public address with no firewall at the other end, or IPv6 at both")
	}
	return hint.New(problem, "a firewall between them may drop UDP")
}
