package main

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/netns"
)

// loseRelay drops all between the user and the relay, so that their client hears nothing from it.
func (u *natUser) loseRelay() {
	u.w.t.Helper()
	u.host.Drop("output", "ip daddr "+u.w.relayHost.IP.String())
	u.host.Drop("input", "ip saddr "+u.w.relayHost.IP.String())
}

// removeUUID takes a user out of the relay's roster, as a person would.
func (w *natWorld) removeUUID(name string) {
	w.t.Helper()
	line := w.rosterLine(name)
	if !strings.Contains(w.roster(), line) { // The last entry has no comma after it.
		line = regexp.MustCompile(`,?\s*` + regexp.QuoteMeta(strings.TrimSuffix(line, ","))).FindString(w.roster())
	}
	w.edit(w.rosterFile(), line, "")
	twtest.Lacks(w.t, w.roster(), w.bundle(name).UUID.String())
}

func TestEachLayerClosesADirectPath(t *testing.T) {
	t.Parallel()
	revokeServer := func(w *natWorld) { w.start("relay", "revoke", "server", "office", "--yes").Expect(0) }
	for name, cut := range map[string]func(w *natWorld){
		"UUID removed at the relay": func(w *natWorld) {
			w.removeUUID("ann")
			w.removeUUID("deaf")
		},
		"UUID removed while the relay is down": func(w *natWorld) {
			w.relay.Kill()
			w.removeUUID("ann")
			w.removeUUID("deaf")
			w.runRelay()
		},
		"server revoked at the relay": revokeServer,
		"server revoked while the relay is down": func(w *natWorld) {
			w.relay.Kill()
			revokeServer(w)
			w.runRelay()
		},
		"user revoked": func(w *natWorld) {
			w.tw("revoke", "user", "ann", "--yes")
			w.tw("revoke", "user", "deaf", "--yes")
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newNATWorld(t, homeRouter)
			ann := w.directUser("ann")
			deaf := w.directUser("deaf")
			annConn := ann.dial()
			deafConn := deaf.dial()
			deaf.loseRelay()
			twtest.Check(t, twtest.Ping(deafConn))

			// The wait is far shorter than resume_for, so only the cut can end it.
			cut(w)
			expectCutOff(t, annConn)
			twtest.Await(t, "no session to have a path", func() bool {
				return !slices.ContainsFunc(w.sessions(), func(s ipc.Session) bool { return !s.Waiting })
			})
			if !strings.HasPrefix(name, "server revoked") { // There the sessions wait, as after any loss of a relay.
				twtest.Await(t, "the target's connections to close", func() bool { return w.echo.Open.Load() == 0 })
			}
		})
	}
}

func TestFromIsJudgedAtTheDirectAddress(t *testing.T) {
	w := emptyNATWorld(t, homeRouter)
	w.shortTimeouts = true
	w.run("--p2p")
	// In the server's own network, a user has one address at the relay and another on the direct path.
	ann := w.userAt(w.office, "ann")
	line := w.keyLine("ann")
	allow := func(patterns string) {
		seen := len(w.events("--kind", "key_line_changed"))
		w.edit(w.keysFile(), w.keyLine("ann"), fmt.Sprintf("from=%q,%s", patterns, line))
		twtest.Await(t, "the edit to be seen", func() bool { return len(w.events("--kind", "key_line_changed")) > seen })
	}
	atRelay := w.office.Router.IP.String()

	allow(atRelay)
	ann.connect()
	stop := ann.stream()
	ann.expectPath(viaRelay)
	twtest.Contains(t, ann.awaitReason(), "does not allow this key from "+ann.host.IP.String())

	allow(atRelay + "," + ann.host.IP.String())
	ann.expectPath(direct)

	allow(atRelay)
	ann.expectPath(viaRelay)
	twtest.Check(t, stop())
	w.expectOneLogin()
}

// countUDP counts the UDP that a host sends to others.
func countUDP(h *netns.Host) netns.Counter {
	return h.Count("output", `oifname != "lo" meta l4proto udp`)
}

func expectSilence(t *testing.T, who string, c netns.Counter) {
	t.Helper()
	if sent := c.Read(); sent.Packets != 0 {
		t.Errorf("%s has sent UDP: %+v", who, sent)
	}
}

func TestTheDirectPathIsOffByDefault(t *testing.T) {
	w := emptyNATWorld(t, netns.Router{Kind: netns.Public})
	byServer := countUDP(w.serverHost)
	w.run()
	ann := w.userBehind(netns.Router{Kind: netns.Public}, "ann")
	byClient := countUDP(ann.host)
	ann.connect()
	ann.expectCopyOn(viaRelay)
	expectSilence(t, "the server", byServer)
	expectSilence(t, "the client", byClient)
}

// socksProxy runs a proxy on a public host, and returns its URL.
func (w *natWorld) socksProxy() string {
	w.t.Helper()
	host := w.internet.Host()
	host.Start(exec.Command(twtest.Need(w.t, "microsocks"), "-p", "1080"))
	host.Do(func() { twtest.AwaitPort(w.t, 1080) })
	return "socks5://" + host.IP.String() + ":1080"
}

func TestAClientThatStaysOnTheRelay(t *testing.T) {
	w := newNATWorld(t, netns.Router{Kind: netns.Public})
	proxy := w.socksProxy()
	counters := make(map[string]netns.Counter)
	for name, c := range map[string]struct {
		flags  []string
		env    []string
		reason string
	}{
		"flag":          {flags: []string{"--no-p2p"}, reason: "no_p2p"},
		"variable":      {env: []string{"TW_NO_P2P=true"}, reason: "no_p2p"},
		"proxy":         {flags: []string{"--proxy", proxy}, reason: "proxy"},
		"ambient-proxy": {env: []string{"HTTPS_PROXY=" + proxy}, reason: "proxy"},
	} {
		u := w.userBehind(homeRouter, name)
		counters[name] = countUDP(u.host)
		w.env = c.env
		u.connect(c.flags...)
		w.env = nil
		u.expectPath(viaRelay)
		twtest.Contains(t, u.awaitReason(), c.reason)
	}
	w.directUser("ann")
	for name, counter := range counters {
		expectSilence(t, name, counter)
	}
}

func TestAServerBehindAProxyStaysOnTheRelay(t *testing.T) {
	w := emptyNATWorld(t, netns.Router{Kind: netns.Public})
	byServer := countUDP(w.serverHost)
	w.run("--p2p", "--proxy", w.socksProxy())
	ann := w.userBehind(homeRouter, "ann")
	ann.connect()
	ann.expectPath(viaRelay)
	twtest.Contains(t, ann.awaitReason(), "proxy")
	expectSilence(t, "the server", byServer)
}

// udpSockets returns the addresses of a host's UDP sockets.
func udpSockets(t *testing.T, h *netns.Host) []netip.AddrPort {
	t.Helper()
	var sockets []netip.AddrPort
	for port := range strings.FieldsSeq(h.Run(`ss -Huan | awk '{ sub(/.*:/, "", $4); print $4 }'`)) {
		sockets = append(sockets, netip.MustParseAddrPort(h.IP.String()+":"+port))
	}
	if len(sockets) == 0 {
		t.Fatalf("%s has no UDP socket", h.IP)
	}
	return sockets
}

func TestNobodyAnswersAStranger(t *testing.T) {
	public := netns.Router{Kind: netns.Public}
	w := emptyNATWorld(t, public)
	toRelay := w.relayHost.Count("input", "meta l4proto udp")
	fromRelay := countUDP(w.relayHost)
	w.run("--p2p")
	ann := w.userBehind(public, "ann")
	ann.connect()
	ann.awaitPath(direct)
	answers := fromRelay.Read()
	if asked := toRelay.Read(); answers.Packets == 0 || answers.Bytes > asked.Bytes {
		t.Errorf("the relay got %+v, and sent %+v", asked, answers)
	}

	stranger := w.internet.Host()
	heard := stranger.Count("input", "meta l4proto udp")
	var conn *net.UDPConn
	stranger.Do(func() { conn = twtest.Must(net.ListenUDP("udp4", nil)) })
	defer conn.Close()
	noise := noiseText(1300)
	datagrams := []string{
		"",
		noise[:60],
		"\x40" + noise, // A QUIC server would reset this unknown connection.
		"\xc0\x1a\x2a\x3a\x4a\x08stranger\x00" + noise, // It would offer other versions than this one.
		"\xc0\x00\x00\x00\x01\x08stranger\x00\x00\x44\xe2" + noise,
	}
	for _, h := range []*netns.Host{w.relayHost, w.serverHost, ann.host} {
		for _, socket := range udpSockets(t, h) {
			for _, datagram := range datagrams {
				twtest.Must(conn.WriteToUDPAddrPort([]byte(datagram), socket))
			}
		}
	}
	// Both of these take longer than an answer would, on the same links.
	ann.expectPath(direct)
	w.directUser("bob")
	if got := heard.Read(); got.Packets != 0 {
		t.Errorf("the stranger got %+v", got)
	}
}

func TestAUsersAddressesGetOnlyAFewSmallPackets(t *testing.T) {
	w := newNATWorld(t, netns.Router{Kind: netns.Public})
	bystander := w.internet.Host()
	w.internet.Run("ip route add 198.19.200.0/24 via " + bystander.IP.String())
	probes := w.serverHost.Count("output", "ip daddr 198.19.200.0/24")
	linkLocal := w.serverHost.Count("output", "ip daddr 169.254.0.0/16")

	// The client offers the addresses of its device, and these lead to another host.
	ann := w.userBehind(netns.Router{Kind: netns.Random}, "ann")
	const addresses = 100
	ann.host.Run("ip addr add 169.254.7.7/32 dev uplink\n" +
		"for n in $(seq " + itoa(addresses) + "); do ip addr add 198.19.200.$n/32 dev uplink; done")
	ann.host.Drop("output", "meta l4proto udp ip daddr "+w.serverHost.IP.String())
	ann.connect()
	ann.expectPath(viaRelay)
	ann.client.Stop()
	const small = 128
	if sent := probes.Read(); sent.Packets == 0 || sent.Packets >= addresses || sent.Bytes > small*sent.Packets {
		t.Errorf("the server has sent %+v", sent)
	}
	expectSilence(t, "to a link-local address, the server", linkLocal)
}
