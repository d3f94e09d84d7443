package compat

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/netns"
)

// startRoleOn is [machine.startRole] on a host of a test network.
func (m machine) startRoleOn(host *netns.Host, args ...string) *twtest.Process {
	m.t.Helper()
	var role *twtest.Process
	host.Do(func() { role = m.startRole(args...) })
	return role
}

func TestAReleaseStaysOnTheRelay(t *testing.T) {
	forEachRelease(t, func(t *testing.T, old, current string) {
		for name, c := range map[string]struct{ relay, server, client string }{
			"relay":  {relay: old, server: current, client: current},
			"server": {relay: current, server: old, client: current},
			"client": {relay: current, server: current, client: old},
		} {
			t.Run(name, func(t *testing.T) {
				internet := netns.NewInternet(t)
				relayHost := internet.Host()
				serverHost := internet.Site(netns.Router{Kind: netns.Preserving}).Host()
				clientHost := internet.Site(netns.Router{Kind: netns.Preserving}).Host()
				var w *world
				serverHost.Do(func() { w = newWorld(t) })

				relay := w.machine(c.relay, "relay")
				relay.startRoleOn(relayHost, "relay", "--listen", relayHost.IP.String()+":8443")
				server := w.machine(c.server, "server")
				args := []string{"serve", "--relay-listen", "off", "--join", relay.joinCode("office")}
				if c.server == current {
					args = append(args, "--p2p")
				}
				server.startRoleOn(serverHost, args...)
				const local = 7000
				server.run("create", "user", "ann", "--port", fmt.Sprintf("%d:%d", local, w.echo))
				ann := w.machine(c.client, "ann")
				client := ann.startRoleOn(clientHost, "connect", "ann.tw")
				if c.relay == old {
					twtest.Await(t, "the client to give up a direct path", func() bool {
						return !strings.Contains(ann.run("status", "--json"), "being tried")
					})
				}

				const size = 1 << 20
				before := relayHost.Bytes(netns.Uplink)
				var conn *net.TCPConn
				clientHost.Do(func() { conn = twtest.Dial(t, local) })
				twtest.Check(t, twtest.EchoAll(conn, twtest.Noise(1, size)))
				if relayed := relayHost.Bytes(netns.Uplink) - before; relayed < size {
					t.Errorf("the relay carried %d bytes", relayed)
				}
				if c.server == current && server.field("path", "list", "sessions") != "relay" {
					t.Error("the server does not list the session as relayed")
				}
				clientHost.Do(func() { expectCut(t, client, local, server, "revoke", "user", "ann", "--yes") })
			})
		}
	})
}
