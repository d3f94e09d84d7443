package relay

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// maxGatewayConns is above what the server takes. Only the server can tell which handshakes are unfinished, so a
// newcomer has to reach it for one of those to give way.
const maxGatewayConns = 2 * door.MaxConnections

// A gateway is the ssh door: a listener whose raw SSH goes to one server. The relay checks no credential there.
// It hands the connection to the server, which decides.
type gateway struct {
	net.Listener
	server string
	conns  atomic.Int64
}

func (r *Relay) openGateways(ctx context.Context) error {
	for _, setting := range r.settings.Gateway {
		address, server, _ := strings.Cut(setting, "=")
		l, err := listen(ctx, address)
		if err != nil {
			return fmt.Errorf("the gateway: %w", err)
		}
		r.gateways = append(r.gateways, &gateway{Listener: l, server: server})
	}
	return nil
}

// gatewayPort returns the port of a server's first gateway, or zero if it has none.
func (r *Relay) gatewayPort(server string) int {
	for _, g := range r.gateways {
		if g.server == server {
			return g.Addr().(*net.TCPAddr).Port
		}
	}
	return 0
}

// serveGateway accepts until ctx ends. Its connections last until life ends, and it waits for them.
func (r *Relay) serveGateway(ctx, life context.Context, g *gateway) {
	r.log.Warn("the ssh door is open: it skips layer 1, for leases that name it", "listen", g.Addr(), "server", g.server)
	var conns sync.WaitGroup
	defer conns.Wait()
	stop := context.AfterFunc(ctx, func() { g.Close() })
	defer stop()
	for {
		conn, err := g.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			wait.Sleep(ctx, time.Second)
			continue
		}
		conns.Go(func() {
			defer conn.Close()
			stop := context.AfterFunc(life, func() { conn.Close() })
			defer stop()
			r.serveGatewayConn(life, g, r.stripProxyHeader(conn))
		})
	}
}

func (r *Relay) serveGatewayConn(ctx context.Context, g *gateway, conn net.Conn) {
	from := parseAddress(conn.RemoteAddr().String()) // This may wait for a PROXY header.
	open := g.conns.Add(1)
	defer g.conns.Add(-1)
	if open > maxGatewayConns {
		return
	}
	slot, ok := r.takeSlot(conn, from, time.Time{})
	if !ok {
		return
	}
	defer slot.Release()
	link := r.linkOf(g.server)
	if link == nil {
		return
	}
	slot.Finish() // The server times the SSH handshake.
	r.splice(ctx, link, relaylink.Assignment{From: from, Door: door.SSH}, conn)
}
