//go:build !js

package vless

import (
	"context"
	"net"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// A browser has its own carrier, so the console's engine is built without this file, and without net/http.

// Dial opens a stream through the relay to dest. ctx bounds the opening only. The error may be a [Refusal].
func Dial(
	ctx context.Context, dialer *carrier.Dialer, relay relayaddr.Endpoint, id cred.UUID, dest target.Target,
) (*carrier.Conn, error) {
	request, err := Request(id, dest)
	if err != nil {
		return nil, err
	}
	return dialer.Dial(ctx, relay, func(conn net.Conn) error { return SendRequest(conn, request) })
}

// DialWithToken is like [Dial], but opens a stream that can only enrol a key at server.
func DialWithToken(
	ctx context.Context, dialer *carrier.Dialer, relay relayaddr.Endpoint, server, token string,
) (*carrier.Conn, error) {
	request, err := TokenRequest(server, token)
	if err != nil {
		return nil, err
	}
	return dialer.Dial(ctx, relay, func(conn net.Conn) error { return SendRequest(conn, request) })
}
