package vless

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"

	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// TokenMark stands in place of VLESS's version for someone who has no UUID yet, and shows a sign-on token. There
// follow the server's name and the token, after lengths of one and two bytes. The answer is the usual one.
const TokenMark = 0x80

// DialWithToken is [Dial] for a stream that can only enrol a key at server.
func DialWithToken(ctx context.Context, dialer *carrier.Dialer, relay relayaddr.Endpoint, server, token string) (*carrier.Conn, error) {
	nameSize, tokenSize := len(server), len(token)
	if nameSize > math.MaxUint8 || tokenSize > math.MaxUint16 {
		return nil, errors.New("the token is too long")
	}
	request := append([]byte{TokenMark, byte(nameSize)}, server...)
	request = append(binary.BigEndian.AppendUint16(request, uint16(tokenSize)), token...)
	return dialer.Dial(ctx, relay, func(conn net.Conn) error { return Ask(conn, request) })
}

// ReadToken reads what follows [TokenMark].
func ReadToken(r io.Reader) (server, token string, err error) {
	read := func(n int) []byte {
		p := make([]byte, n)
		if err == nil {
			_, err = io.ReadFull(r, p)
		}
		return p
	}
	server = string(read(int(read(1)[0])))
	token = string(read(int(binary.BigEndian.Uint16(read(2)))))
	return server, token, err
}
