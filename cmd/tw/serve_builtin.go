package main

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"

	"github.com/tw-tunnel/tw/internal/access/relays"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/relay"
)

// builtInServer is the server's name at its built-in relay.
const builtInServer = "local"

// builtInRelay opens the built-in relay and joins the server to it, as to any other. It returns nil for a folder
// that has none: one that was first started with a join code, unless a setting asks for it.
func (a *app) builtInRelay(ctx context.Context) (*relay.Relay, error) {
	acc, err := serverdir.Open(ctx, a.dir)
	if err != nil {
		return nil, err
	}
	defer acc.Close()
	record, err := acc.DB.BuiltInRelay(ctx)
	had := err == nil
	if err != nil && !errors.Is(err, serverdb.ErrNotFound) {
		return nil, err
	}
	relays, err := acc.DB.Relays(ctx)
	if err != nil {
		return nil, err
	}
	hasOther := slices.ContainsFunc(relays, func(r serverdb.Relay) bool { return !r.BuiltIn })
	off := a.settings.RelayListen == config.Off
	switch {
	case off && !hasOther && a.settings.SSHListen == config.Off:
		return nil, hint.Misuse(hint.New("with the built-in relay off, this server has no relay", "join one with --join CODE"))
	case off && had:
		record.Off = true
		return nil, acc.DB.PutRelay(ctx, record)
	case off, hasOther && !had && a.settings.Origins["relay_listen"] == "":
		return nil, nil
	}

	given := maps.Clone(a.flags)
	given["listen"], given["address"] = a.settings.RelayListen, a.settings.RelayAddress
	// The server dials it by its pin, so it keeps its own certificate.
	given["tls_cert"], given["tls_key"], given["acme"], given["plain_http"] = "", "", "false", "false"
	r, err := relay.New(ctx, relay.Config{Dir: a.dir, Settings: given, Log: a.log})
	if err != nil {
		return nil, listenHint(err, "--relay-listen 127.0.0.1:7444")
	}
	if err := a.joinBuiltIn(ctx, acc, record, r.Addr().(*net.TCPAddr)); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// joinBuiltIn records where the relay is this time. Unless it already knows this server, it is given a new code.
func (a *app) joinBuiltIn(ctx context.Context, acc *serverdir.Dir, record serverdb.Relay, listener *net.TCPAddr) error {
	folder := relaydir.In(a.dir)
	state, err := folder.State()
	if err != nil {
		return err
	}
	if !record.Joined || !slices.ContainsFunc(state.Servers, func(s relaydir.Server) bool { return s.UUID == record.UUID }) {
		if err := acc.DB.DeleteRelay(ctx, record.ID); err != nil {
			return err
		}
		if err := folder.RevokeServer(ctx, builtInServer); err != nil && !errors.Is(err, relaydir.ErrNoServer) {
			return err
		}
		code, err := folder.CreateServer(ctx, builtInServer)
		if err != nil {
			return err
		}
		record = relays.FromCode(code)
		record.BuiltIn = true
	}
	dial := *listener
	if dial.IP.IsUnspecified() {
		dial.IP = net.IPv4(127, 0, 0, 1)
	}
	record.Address, record.Dial, record.Off = state.Address, dial.String(), false
	return acc.DB.PutRelay(ctx, record)
}
