package p2p

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/tw-tunnel/tw/internal/wire/binding"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// A socket is one end's part in an attempt.
type socket struct {
	conn        *net.UDPConn
	own         ownAddresses
	certificate tls.Certificate
	offer       Offer
}

// openSocket opens a port on every address, and finds out how it may be reached. The caller must close its conn.
func openSocket(ctx context.Context, relay Relay) (*socket, error) {
	own, err := findOwnAddresses()
	if err != nil {
		return nil, fmt.Errorf("list this machine's addresses: %w", err)
	}
	certificate, err := newCertificate()
	if err != nil {
		return nil, err
	}
	conn, err := net.ListenUDP("udp", nil)
	if err != nil {
		return nil, err
	}
	port := portOf(conn)
	public := relay.publicAddress(ctx, conn)
	offer := Offer{Public: public, NAT: natOf(public, port, own), Pin: relayaddr.Pin(certificate.Certificate[0])}
	for _, address := range own.offered[:min(len(own.offered), maxOffered)] {
		offer.Local = append(offer.Local, netip.AddrPortFrom(address, port))
	}
	return &socket{conn: conn, own: own, certificate: certificate, offer: offer}, nil
}

func portOf(conn *net.UDPConn) uint16 { return conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// send sends a probe. One that cannot leave counts as lost.
func (s *socket) send(key []byte, p probe, to netip.AddrPort) {
	_, _ = s.conn.WriteToUDPAddrPort(p.marshal(key), to)
}

// sendWithTTL sends a probe to an IPv4 address, for that many hops at the most. It sends none if the system will not limit them.
func (s *socket) sendWithTTL(key []byte, p probe, to netip.AddrPort, ttl int) {
	restore, err := setTTL(s.conn, ttl)
	if err != nil {
		return
	}
	defer restore()
	s.send(key, p, to)
}

func setTTL(conn *net.UDPConn, ttl int) (restore func(), err error) {
	options := ipv4.NewConn(conn)
	usual, err := options.TTL()
	if err != nil {
		return nil, err
	}
	if err := options.SetTTL(ttl); err != nil {
		return nil, err
	}
	return func() { _ = options.SetTTL(usual) }, nil
}

// An arrival is a probe that has the attempt's key, and comes from an address that may be sent to.
type arrival struct {
	probe
	from netip.AddrPort
	at   time.Time
}

// readProbes hands each arrival to handle, in one goroutine, until stop is called. stop waits for that goroutine, and leaves
// the socket open.
func (s *socket) readProbes(key []byte, handle func(arrival)) (stop func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		packet := make([]byte, binding.MaxDatagram)
		for {
			n, from, err := s.conn.ReadFromUDPAddrPort(packet)
			if err != nil {
				return
			}
			from = unmapped(from)
			if p, ok := parseProbe(key, packet[:n]); ok && s.own.maySendTo(from) {
				handle(arrival{probe: p, from: from, at: time.Now()})
			}
		}
	}()
	return func() {
		_ = s.conn.SetReadDeadline(time.Now()) // It fails only on a closed socket, whose reader ends too.
		<-done
		_ = s.conn.SetReadDeadline(time.Time{})
	}
}

// A peerConn is a socket that hears only one address. So QUIC answers no stranger, and cannot move to another address, at
// which the user's rights have not been checked.
type peerConn struct {
	*net.UDPConn
	batches *ipv4.PacketConn
	peer    netip.AddrPort
}

func newPeerConn(conn *net.UDPConn, peer netip.AddrPort) *peerConn {
	return &peerConn{UDPConn: conn, batches: ipv4.NewPacketConn(conn), peer: peer}
}

func (c *peerConn) isPeer(from net.Addr) bool {
	address, ok := from.(*net.UDPAddr)
	return ok && unmapped(address.AddrPort()) == c.peer
}

// ReadBatch is how quic-go reads on most systems. It skips a message that is empty.
func (c *peerConn) ReadBatch(messages []ipv4.Message, flags int) (int, error) {
	n, err := c.batches.ReadBatch(messages, flags)
	for i := range max(n, 0) {
		if !c.isPeer(messages[i].Addr) {
			messages[i].N = 0
		}
	}
	return n, err
}

// ReadFrom is how quic-go reads on Windows.
func (c *peerConn) ReadFrom(packet []byte) (int, net.Addr, error) {
	for {
		n, from, err := c.UDPConn.ReadFrom(packet)
		if err != nil || c.isPeer(from) {
			return n, from, err
		}
	}
}

// ReadMsgUDP fails, so that a release of quic-go which reads in that way cannot pass the filter unnoticed.
func (*peerConn) ReadMsgUDP(_, _ []byte) (n, oobn, flags int, from *net.UDPAddr, err error) {
	return 0, 0, 0, nil, errors.ErrUnsupported
}
