package binding

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
)

// A request is sent this often, and waited for this long each time. A late answer to an earlier one counts too.
const (
	maxRequests     = 4
	requestInterval = 250 * time.Millisecond
)

// ErrNoAnswer says that the relay has not answered.
var ErrNoAnswer = errors.New("the relay does not answer over UDP")

// Ask returns the address at which the relay at HOST:PORT sees conn. Nobody else may read from conn meanwhile.
func Ask(ctx context.Context, conn *net.UDPConn, relay string, id cred.UUID) (netip.AddrPort, error) {
	to, err := Resolve(ctx, relay)
	if err != nil {
		return netip.AddrPort{}, err
	}
	defer func() { _ = conn.SetReadDeadline(time.Time{}) }()
	var sent []Request
	for len(sent) < maxRequests && ctx.Err() == nil {
		request := NewRequest(id, time.Now())
		sent = append(sent, request)
		if _, err := conn.WriteToUDPAddrPort(request[:], to); err != nil {
			return netip.AddrPort{}, fmt.Errorf("%w: %w", ErrNoAnswer, err)
		}
		_ = conn.SetReadDeadline(time.Now().Add(requestInterval)) // It fails only where the read does.
		seen, err := readAnswer(conn, id, sent)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return seen, err
		}
	}
	return netip.AddrPort{}, ErrNoAnswer
}

// readAnswer reads until one of the requests is answered.
func readAnswer(conn *net.UDPConn, id cred.UUID, sent []Request) (netip.AddrPort, error) {
	packet := make([]byte, MaxDatagram)
	for {
		n, _, err := conn.ReadFromUDPAddrPort(packet)
		if err != nil {
			return netip.AddrPort{}, err
		}
		for _, request := range sent {
			if seen, ok := request.ParseAnswer(id, packet[:n]); ok {
				return seen, nil
			}
		}
	}
}

// MaxDatagram is the size of a buffer that holds any datagram. Windows fails a read that would cut one short.
const MaxDatagram = 64 << 10

// Resolve returns the UDP address of the relay at HOST:PORT. It prefers IPv4, since that is where a NAT hides the address.
func Resolve(ctx context.Context, relay string) (netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(relay)
	if err != nil {
		return netip.AddrPort{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, maxRequests*requestInterval)
	defer cancel()
	port, err := net.DefaultResolver.LookupPort(ctx, "udp", service)
	if err != nil {
		return netip.AddrPort{}, err
	}
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.AddrPort{}, err
	}
	first := max(slices.IndexFunc(addresses, func(a netip.Addr) bool { return a.Unmap().Is4() }), 0)
	return netip.AddrPortFrom(addresses[first].Unmap(), uint16(port)), nil //nolint:gosec // A port has 16 bits.
}
