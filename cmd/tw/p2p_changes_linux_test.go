package main

import (
	"fmt"
	"io"
	"maps"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/netns"
)

// blockUDP drops the UDP that crosses the site's router, until restore is called.
func blockUDP(site *netns.Site) (restore func()) {
	return site.Router.Drop("forward", "meta l4proto udp")
}

// expectOneLogin checks that no session has had to start anew.
func (w *natWorld) expectOneLogin() {
	w.t.Helper()
	if logins := strings.Count(w.server.Stderr.String(), "login accepted"); logins != 1 {
		w.t.Errorf("%d logins", logins)
	}
}

func TestACopyOutlivesChangesOfPath(t *testing.T) {
	w := emptyNATWorld(t, homeRouter)
	w.shortTimeouts = true
	w.run("--p2p")
	ann := w.userBehind(homeRouter, "ann")
	restore := blockUDP(ann.site)
	ann.connect()
	stop := ann.stream()
	for changes := 0; changes < twtest.Size(4, 100); changes += 2 {
		restore()
		ann.awaitPath(direct)
		if changes%8 == 6 {
			time.Sleep(2 * time.Second) // The pause between attempts doubles until a path has lasted.
		}
		restore = blockUDP(ann.site)
		ann.awaitPath(viaRelay)
	}
	twtest.Check(t, stop())
	w.expectOneLogin()
}

func TestACopyOutlivesANATThatForgets(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ server, client netns.Kind }{
		"both keep ports":           {server: netns.Preserving, client: netns.Preserving},
		"the client's port changes": {server: netns.Public, client: netns.Random},
		"the server's port changes": {server: netns.Random, client: netns.Public},
	} {
		t.Run(name, func(t *testing.T) {
			w := emptyNATWorld(t, netns.Router{Kind: c.server})
			w.shortTimeouts = true
			w.run("--p2p")
			ann := w.userBehind(netns.Router{Kind: c.client}, "ann")
			ann.connect()
			stop := ann.stream()
			probe := ann.dial()
			ann.awaitPath(direct)
			for range twtest.Size(1, 3) {
				ann.site.Forget()
				w.office.Forget()
				twtest.Check(t, twtest.Ping(probe))
				ann.expectPath(direct)
			}
			twtest.Check(t, stop())
			w.expectOneLogin()
		})
	}
}

func TestACopyOutlivesAChangeOfAddress(t *testing.T) {
	w := emptyNATWorld(t, homeRouter)
	w.shortTimeouts = true
	w.run("--p2p")
	ann := w.directUser("ann")
	stop := ann.stream()
	probe := ann.dial()
	stays := []struct {
		site *netns.Site
		path string
	}{
		{site: w.internet.Site(homeRouter), path: direct},
		{site: w.internet.Site(netns.Router{Kind: netns.UDPBlocked}), path: viaRelay},
		{site: w.office, path: direct},
		{site: ann.site, path: direct},
	}
	for i := range twtest.Size(3, 20) {
		stay := stays[i%len(stays)]
		ann.host.MoveTo(stay.site)
		twtest.Check(t, twtest.Ping(probe))
		ann.expectPath(stay.path)
	}
	twtest.Check(t, stop())
	w.expectOneLogin()
}

// awaitRelayLost waits until the server has noticed that its relay is gone.
func (w *natWorld) awaitRelayLost() {
	w.t.Helper()
	twtest.Await(w.t, "the server to lose its relay", func() bool {
		status := w.status("server", ipc.Server)
		return status.Role != "" && !status.Ready
	})
}

// relayOutages are the ways in which a relay is down. Each returns the function that brings it back.
var relayOutages = map[string]func(w *natWorld) (repair func()){
	"killed": func(w *natWorld) func() {
		w.relay.Kill()
		return w.runRelay
	},
	"stopped": func(w *natWorld) func() {
		w.relay.Stop()
		return w.runRelay
	},
	"frozen": func(w *natWorld) func() {
		relay := w.relay
		relay.Signal(syscall.SIGSTOP)
		thaw := func() { relay.Signal(syscall.SIGCONT) }
		w.t.Cleanup(thaw)
		return thaw
	},
}

func TestADirectPathOutlivesItsRelay(t *testing.T) {
	t.Parallel()
	for name, outage := range relayOutages {
		t.Run(name, func(t *testing.T) {
			w := emptyNATWorld(t, homeRouter)
			w.shortTimeouts = name == "frozen"
			w.run("--p2p")
			ann := w.directUser("ann")
			stop := ann.stream()
			repair := outage(w)
			w.awaitRelayLost()
			ann.dial()

			repair()
			twtest.Await(t, "the client to come back", func() bool { return w.status("relay", ipc.Relay).Sessions == 1 })
			ann.awaitPath(direct)

			// The relay has its say again.
			open := ann.dial()
			twtest.Check(t, stop())
			w.expectOneLogin()
			w.removeUUID("ann")
			expectCutOff(t, open)
		})
	}
}

func TestADirectPathEndsAfterResumeFor(t *testing.T) {
	t.Parallel()
	outages := maps.Clone(relayOutages)
	delete(outages, "stopped")
	outages["only the client is away"] = func(w *natWorld) func() {
		return w.relayHost.Drop("input", "ip saddr != "+w.office.Router.IP.String())
	}
	for name, outage := range outages {
		t.Run(name, func(t *testing.T) {
			w := emptyNATWorld(t, homeRouter)
			w.shortTimeouts = true
			w.run("--p2p", "--resume-for", "2s")
			ann := w.directUser("ann")
			ann.dial()
			outage(w)
			twtest.Await(t, "the target's connection to close", func() bool { return w.echo.Open.Load() == 0 })
		})
	}
}

func TestARestartedRelayKeepsADirectPathPastResumeFor(t *testing.T) {
	if twtest.Size(0, 1) == 0 {
		t.Skip("it has to outwait resume_for, so only make soak runs it")
	}
	const resumeFor = 10 * time.Second
	w := emptyNATWorld(t, homeRouter)
	w.run("--p2p", "--resume-for", resumeFor.String())
	ann := w.directUser("ann")
	stop := ann.stream()
	w.relay.Kill()
	w.runRelay()
	w.relayHost.Drop("input", "meta l4proto udp") // No other direct path can take the place of this one.
	time.Sleep(2 * resumeFor)
	ann.expectPath(direct)
	twtest.Check(t, stop())
	w.expectOneLogin()
}

func TestASessionLeavesARelayThatFailsDuringItsTrial(t *testing.T) {
	w := newNATWorld(t, homeRouter)
	// Over so long and slow a link the relay might do better, and so gets a trial. A slow relay makes that last.
	link := netns.Link{Delay: 4 * relayDelay, BitsPerSecond: 8e6, Queue: 100 * time.Millisecond}
	ann := w.userBehind(netns.Router{Kind: netns.Preserving, Uplink: link}, "ann")
	ann.connect()
	ann.awaitPath(direct)
	ann.host.Drop("input", "meta l4proto tcp ip saddr "+w.relayHost.IP.String()+" limit rate over 20 kbytes/second")
	conn := ann.dial()
	go io.Copy(conn, twtest.Noise(1, 1<<40))
	go io.Copy(io.Discard, conn)
	ann.client.Stderr.Await(t, "whether the relay is the faster")
	ann.client.Stderr.Await(t, "session resumed")
	w.relay.Kill()
	ann.awaitPath(direct)
	twtest.Await(t, "the warning", func() bool { return len(ann.status().Warnings) > 0 })
}

func TestABuiltInRelayBehindAForwardedPort(t *testing.T) {
	w := emptyNATWorld(t, homeRouter)
	public := w.office.Router.IP.String()
	w.office.Router.Nft(fmt.Sprintf(`table ip forwarded {
		chain in { type nat hook prerouting priority dstnat; iifname %q meta l4proto { tcp, udp } th dport 7443 dnat to %s; }
	}
	insert rule inet router forward ct status dnat accept`, netns.Uplink, w.serverHost.IP))
	cmd := w.command("server", "serve", "--p2p", "--relay-listen", ":7443", "--relay-address", public+":7443")
	w.server = w.awaitReady(w.serverHost.Start(cmd), "server", ipc.Server)
	ann := w.userBehind(netns.Router{Kind: netns.Preserving, Uplink: netns.Link{Delay: relayDelay}}, "ann")
	ann.connect()
	ann.awaitPath(direct)
}
