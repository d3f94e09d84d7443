// Package vless is layer 1: a client or a server shows its UUID to a relay, and asks for a destination. [Dial] opens
// such a stream over a carrier. The relay reads the request with Xray's own code, and answers with [Grant] or [Refuse].
//
// Someone who has no UUID yet shows a sign-on token instead, with [DialWithToken].
package vless

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"slices"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/target"
)

// The request is VLESS as Xray speaks it: a version, the UUID, no add-ons, the command for TCP, and the destination.
// The answer has two bytes:
//
//	0x00 0x00     the stream begins (VLESS's version, and no add-ons)
//	0xff REASON   the relay refuses, with a [Refusal], and closes the connection
//
// The second form is tw's own. Xray refuses by closing in silence, which looks the same as a relay that is going down.
// So to tw, a close without an answer means: try again.
const (
	version       = 0
	noAddons      = 0
	commandTCP    = 1
	addressIsIPv4 = 1
	addressIsName = 2

	refusalMark = 0xff
)

// SSH returns the destination that leads to a server. The relay only compares it, and never dials it.
func SSH(server string) target.Target {
	return target.Target{Host: server, Port: 22}
}

// A Refusal is a relay's reason for not pairing a stream. One that this build does not know means: try again.
type Refusal byte

// Each refusal's value is its byte on the wire.
const (
	Refused Refusal = 1 // The UUID is not on the roster, or not for that destination.
	Offline Refusal = 2 // The server has no link to this relay.
	Busy    Refusal = 3 // The relay has reached a limit.
)

func (r Refusal) Error() string {
	switch r {
	case Refused:
		return "the relay refused the UUID"
	case Busy:
		return "the relay has too many connections, from this address or in all"
	case Offline:
		return "the server is offline: it is not connected to the relay"
	default:
		return fmt.Sprintf("the relay declined, with reason %d", byte(r))
	}
}

// FromRelay implements carrier.RelayError.
func (Refusal) FromRelay() {}

// Grant tells the dialer that its stream begins.
func Grant(w io.Writer) error {
	_, err := w.Write([]byte{version, noAddons})
	return err
}

// Refuse tells the dialer why its stream ends here.
func Refuse(w io.Writer, why Refusal) {
	_, _ = w.Write([]byte{refusalMark, byte(why)}) // If the answer is lost, the dialer asks again.
}

// Request returns the request for a stream to dest.
func Request(id cred.UUID, dest target.Target) ([]byte, error) {
	if len(dest.Host) > math.MaxUint8 {
		return nil, errors.New("the server's name is too long")
	}
	request := slices.Concat([]byte{version}, id[:], []byte{noAddons, commandTCP})
	request = binary.BigEndian.AppendUint16(request, uint16(dest.Port)) //nolint:gosec // A port fits in 16 bits.
	if ip, err := netip.ParseAddr(dest.Host); err == nil && ip.Is4() {
		return slices.Concat(request, []byte{addressIsIPv4}, ip.AsSlice()), nil
	}
	return slices.Concat(request, []byte{addressIsName, byte(len(dest.Host))}, []byte(dest.Host)), nil //nolint:gosec // It fits.
}

// SendRequest sends an encoded request, and reads the answer. The error may be a [Refusal].
func SendRequest(conn io.ReadWriter, request []byte) error {
	if _, err := conn.Write(request); err != nil {
		return fmt.Errorf("the relay hung up: %w", err)
	}
	var answer [2]byte
	if _, err := io.ReadFull(conn, answer[:]); err != nil {
		return fmt.Errorf("the relay hung up: %w", err)
	}
	if answer[0] == refusalMark {
		return Refusal(answer[1])
	}
	if answer != [2]byte{version, noAddons} {
		return fmt.Errorf("the relay's answer %x is not VLESS", answer)
	}
	return nil
}
