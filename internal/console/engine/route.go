//go:build js && wasm

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net"
	"syscall/js"

	"github.com/tw-tunnel/tw/internal/console/jsbridge"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/route"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

const ifMoved = "if the relay has moved or was replaced, paste the line that its operator gets from tw export relay-update"

// A jsPath is a Path of the page: how to pass layer 1, and whom to tell when the stream waits for a route.
type jsPath struct {
	value js.Value
}

// token returns the ID token that takes the place of the UUID during a sign-on, or "".
func (p jsPath) token() string { return p.value.Get("token").String() }

// dial asks the page for the relays, since they change, and returns the first route that works.
func (p jsPath) dial(ctx context.Context) (*route.Route, error) {
	text, err := jsbridge.Await(p.value.Call("relays"))
	if err != nil {
		return nil, err
	}
	var relays relayaddr.Known
	if err := json.Unmarshal([]byte(text.String()), &relays); err != nil {
		return nil, err
	}
	return route.Dial(ctx, relays, p.open)
}

// open passes layer 1 at one relay.
func (p jsPath) open(ctx context.Context, relay relayaddr.Route) (net.Conn, error) {
	request, err := p.request(relay)
	if err != nil {
		return nil, err
	}
	conn := newSocket(p.value.Call("socket", relay.Address, relay.Path, relay.Pin))
	err = netio.RunHandshake(ctx, conn, func() error { return vless.SendRequest(conn, request) })
	if _, refused := errors.AsType[vless.Refusal](err); refused {
		return nil, err
	}
	if err != nil { // Only tw console gives a reason. A browser tells a page nothing.
		return nil, hint.New(cmp.Or(conn.reason, "the relay cannot be reached"), ifMoved)
	}
	return conn, nil
}

func (p jsPath) request(relay relayaddr.Route) ([]byte, error) {
	if p.token() != "" {
		return vless.TokenRequest(relay.Server, p.token())
	}
	var id cred.UUID
	if err := id.UnmarshalText([]byte(p.value.Get("uuid").String())); err != nil { // The first release stored it without dashes.
		return nil, errors.New("this browser's record of the server is damaged: forget this device, and use a new invite")
	}
	return vless.Request(id, vless.SSH(relay.Server))
}

// explain puts a relay's refusal into the page's words.
func (p jsPath) explain(err error) error {
	if !errors.Is(err, vless.Refused) {
		return err
	}
	if p.token() != "" {
		return refusedError{text: "the relay does not accept this sign-on: the server may be unable to reach the sign-on " +
			"provider, or the login link may be old; the operator can run tw doctor"}
	}
	return refusedError{text: "the relay does not admit you: your access has ended, or the invite has been used, " +
		"or you have a lease and the server is offline; " + ifMoved}
}
