package main

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/netns"
)

// pathBetween returns the path that two kinds of router allow.
func pathBetween(a, b netns.Kind) string {
	switch {
	case a == netns.UDPBlocked || b == netns.UDPBlocked:
		return viaRelay
	case a == netns.Public || b == netns.Public:
		return direct
	case a == netns.Preserving && b == netns.Preserving:
		return direct
	default:
		return viaRelay
	}
}

// expectPath waits until the user has settled on a path, and checks that a copy takes it.
func (u *natUser) expectPath(path string) {
	u.w.t.Helper()
	if path == viaRelay {
		u.awaitReason()
	}
	u.expectCopyOn(path)
}

// expectCopyOn waits for a path, and checks by the relay's traffic that a copy takes it.
func (u *natUser) expectCopyOn(path string) {
	t := u.w.t
	t.Helper()
	u.awaitPath(path)
	const size = 256 << 10
	before := u.w.relayHost.Bytes(netns.Uplink)
	twtest.Check(t, twtest.EchoAll(u.dial(), twtest.Noise(1, size)))
	if relayed := u.w.relayHost.Bytes(netns.Uplink) - before; (relayed > size) != (path == viaRelay) {
		t.Errorf("%s's path is %s, and the relay carried %d bytes for an echo of %d", u.name, path, relayed, size)
	}
}

// awaitReason waits until the client has found that it cannot have a direct path, and returns why.
func (u *natUser) awaitReason() string {
	u.w.t.Helper()
	var reason string
	twtest.Await(u.w.t, "the reason for "+u.name+"'s path", func() bool {
		reason = u.status().PathReason
		return reason != "" && !strings.Contains(reason, "being tried")
	})
	return reason
}

// testPairs puts a server behind one router, and a user behind each of the others.
func testPairs(t *testing.T, server netns.Router, routers []netns.Router) {
	w := newNATWorld(t, server)
	users := make([]*natUser, len(routers))
	for i, router := range routers {
		users[i] = w.userBehind(router, fmt.Sprintf("%s-%d", router.Kind, i))
		users[i].start()
	}
	for i, u := range users {
		u.expectPath(pathBetween(server.Kind, routers[i].Kind))
	}
}

func TestThePathBetweenEachPairOfRouters(t *testing.T) {
	t.Parallel()
	var routers []netns.Router
	for _, kind := range netns.Kinds {
		routers = append(routers, netns.Router{Kind: kind})
	}
	for _, server := range routers {
		t.Run(string(server.Kind), func(t *testing.T) { testPairs(t, server, routers) })
	}
}

func TestThePathBetweenRoutersWithoutInputFilters(t *testing.T) {
	t.Parallel()
	routers := []netns.Router{
		{Kind: netns.Preserving, NoInputFilter: true},
		{Kind: netns.Preserving},
		{Kind: netns.Public},
		{Kind: netns.Random, NoInputFilter: true},
	}
	for i, server := range routers[:twtest.Size(1, len(routers))] {
		t.Run(fmt.Sprint(server.Kind, i), func(t *testing.T) { testPairs(t, server, routers[:twtest.Size(2, len(routers))]) })
	}
}

func TestADirectPathInTheLocalNetwork(t *testing.T) {
	w := newNATWorld(t, netns.Router{Kind: netns.UDPBlocked})
	ann := w.userAt(w.office, "ann")
	ann.connect()
	ann.expectPath(direct)
}

func TestADirectPathOverIPv6(t *testing.T) {
	router := netns.Router{Kind: netns.Random, IPv6: true} // Over IPv4, two of these never meet.
	w := newNATWorld(t, router)
	ann := w.userBehind(router, "ann")
	ann.connect()
	ann.expectPath(direct)
}

// relayConnections returns the local addresses of the user's open connections to the relay.
func (u *natUser) relayConnections() []string {
	u.w.t.Helper()
	return strings.Fields(u.host.Run("ss -Htn state established dst " + u.w.relayHost.IP.String() + " | awk '{ print $3 }'"))
}

func TestWhatADirectPathCarries(t *testing.T) {
	w := newNATWorld(t, homeRouter)
	w.serverHost.Do(func() { twtest.EchoUDP(t, 5300) })
	ann := w.userBehind(homeRouter, "ann", "--port", "5301:5300/udp")
	ann.connect()
	ann.awaitPath(direct)
	twtest.Await(t, "both ends to know the round trip", func() bool {
		return ann.status().RoundTripMillis > 0 && ann.session().RoundTripMillis > 0
	})
	if reason := ann.status().PathReason; reason != "" {
		t.Errorf("the path is direct, and the status says: %s", reason)
	}

	before := w.relayHost.Bytes(netns.Uplink)
	directBefore := ann.host.Bytes(netns.Uplink)
	stop := ann.stream()
	var datagrams *net.UDPConn
	ann.host.Do(func() { datagrams = twtest.DialUDP(t, twtest.Local(5301)) })
	payload := []byte(noiseText(8000)) // It needs several packets.
	// The relay carries only pings, at a steady pace, so its share falls as the others go on.
	twtest.Await(t, "the relay's share to be under 1%", func() bool {
		for range 50 {
			twtest.AwaitEcho(t, datagrams, payload)
		}
		return 100*(w.relayHost.Bytes(netns.Uplink)-before) < ann.host.Bytes(netns.Uplink)-directBefore
	})
	twtest.Check(t, stop())
	if open := ann.relayConnections(); len(open) != 1 {
		t.Errorf("the connections to the relay are %v", open)
	}
}
