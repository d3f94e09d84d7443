// Package vless is the near end of layer 1: it shows a UUID to a relay and asks for a destination.
//
// The request and the two-byte success response are VLESS as Xray speaks it. Xray refuses by closing in silence,
// which looks like a dying relay, so a tw relay first sends 0xff and a [Refusal]. A bare close means: try again.
package vless

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"

	xnet "github.com/xtls/xray-core/common/net"
	"github.com/xtls/xray-core/common/protocol"
	xuuid "github.com/xtls/xray-core/common/uuid"
	xvless "github.com/xtls/xray-core/proxy/vless"
	"github.com/xtls/xray-core/proxy/vless/encoding"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// SSH returns the destination that leads to a server. The relay only compares it, and never dials it.
func SSH(server string) target.Target { return target.Target{Host: server, Port: 22} }

// A Refusal is a relay's reason for not pairing a stream. One that this build does not know means: try again.
type Refusal byte

// The refusals, by their byte on the wire.
const (
	Refused Refusal = 1 // the UUID is not on the roster, or not for that destination
	Offline Refusal = 2 // the server has no link to this relay
	Busy    Refusal = 3 // a limit is reached
)

func (r Refusal) Error() string {
	switch r {
	case Refused:
		return "the relay refused the UUID"
	case Busy:
		return "the relay has too many connections, from this address or in all"
	case Offline:
		return "the server is offline: it is not connected to the relay"
	}
	return fmt.Sprintf("the relay declined, with reason %d", byte(r))
}

// FromRelay implements carrier.Answer.
func (Refusal) FromRelay() {}

const refusalMark = 0xff

// Grant tells the near end that its stream begins.
func Grant(w io.Writer) error {
	_, err := w.Write([]byte{encoding.Version, 0})
	return err
}

// Refuse tells the near end why its stream ends here.
func Refuse(w io.Writer, why Refusal) {
	_, _ = w.Write([]byte{refusalMark, byte(why)}) // if it is lost, the near end asks again
}

// Account returns id in the form that Xray checks.
func Account(id cred.UUID) *xvless.MemoryAccount {
	return &xvless.MemoryAccount{ID: protocol.NewID(xuuid.UUID(id))}
}

// Dial opens a stream through the relay to dest. ctx bounds the opening only. The error may be a [Refusal].
func Dial(ctx context.Context, dialer *carrier.Dialer, relay relayaddr.Endpoint, id cred.UUID, dest target.Target) (*carrier.Conn, error) {
	return dialer.Dial(ctx, relay, func(conn net.Conn) error { return request(conn, id, dest) })
}

func request(conn io.ReadWriter, id cred.UUID, dest target.Target) error {
	var header bytes.Buffer
	err := encoding.EncodeRequestHeader(&header, &protocol.RequestHeader{
		Version: encoding.Version,
		User:    &protocol.MemoryUser{Account: Account(id)},
		Command: protocol.RequestCommandTCP,
		Address: xnet.ParseAddress(dest.Host),
		Port:    xnet.Port(dest.Port), //nolint:gosec // A port fits in 16 bits.
	}, &encoding.Addons{})
	if err != nil {
		return err
	}
	return Ask(conn, header.Bytes())
}

// Ask sends a request that is written already, and reads the answer. The error may be a [Refusal].
func Ask(conn io.ReadWriter, request []byte) error {
	_, err := conn.Write(request)
	var answer [2]byte
	if err == nil {
		_, err = io.ReadFull(conn, answer[:])
	}
	switch {
	case err != nil:
		return fmt.Errorf("the relay hung up: %w", err)
	case answer[0] == refusalMark:
		return Refusal(answer[1])
	case answer != [2]byte{encoding.Version, 0}:
		return fmt.Errorf("the relay's answer %x is not VLESS", answer)
	}
	return nil
}
