package main

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"os/exec"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/netns"
)

// This file tests what people are shown of direct paths.

// runOn runs a command that must succeed on a host, and returns its stdout.
func (w *natWorld) runOn(host *netns.Host, dir string, args ...string) string {
	w.t.Helper()
	return host.Start(w.command(dir, args...)).Expect(0)
}

func (u *natUser) doctor(flags ...string) string {
	u.w.t.Helper()
	return u.w.runOn(u.host, u.name, append([]string{"doctor", u.name + ".tw"}, flags...)...)
}

// awaitOutput repeats a command until it prints want, and returns that output. A busy machine may lose a probe or a path.
func awaitOutput(t *testing.T, want string, run func() string) string {
	t.Helper()
	var output string
	twtest.Await(t, want, func() bool {
		output = run()
		return strings.Contains(output, want)
	})
	return output
}

// dashboardReader logs in to the dashboard on the server's host, and returns a function that gets a page.
func (w *natWorld) dashboardReader() func(path string) string {
	base := w.dashboardURL()
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		w.serverHost.Do(func() { conn, err = net.Dial(network, address) })
		return conn, err
	}
	transport := &http.Transport{DialContext: dial, DisableKeepAlives: true}
	client := &http.Client{Jar: twtest.Must(cookiejar.New(nil)), Transport: transport}
	token := w.createToken("reader")
	get := func(url string) string {
		req := twtest.Must(http.NewRequest(http.MethodGet, url, nil))
		if strings.HasSuffix(url, "/metrics") || strings.Contains(url, "/api/") {
			req.Header.Set("Authorization", "Bearer "+token)
		}
		resp, err := client.Do(req)
		twtest.Check(w.t, err)
		defer resp.Body.Close()
		return string(twtest.Must(io.ReadAll(resp.Body)))
	}
	get(strings.TrimSpace(w.tw("dashboard")))
	return func(path string) string { return get(base + path) }
}

func TestEachViewShowsThePath(t *testing.T) {
	const sshPort = 2222
	w := emptyNATWorld(t, homeRouter)
	w.run("--p2p", "--ssh-listen", twtest.Local(sshPort))
	w.server.Stderr.Await(t, "direct paths are on")
	ann := w.directUser("ann")
	bob := w.userBehind(homeRouter, "bob")
	bob.connect("--no-p2p")
	w.userAt(w.office, "cy")
	w.serverHost.Do(func() { twtest.Must(dialSSH(t, sshPort, "cy", signer(w.bundle("cy")))) })

	status := awaitOutput(t, "straight to the server", func() string { return w.runOn(ann.host, "ann", "status") })
	twtest.Contains(t, status, " p2p ", "; round trip ")
	twtest.Lacks(t, status, "not used")
	twtest.Contains(t, w.runOn(bob.host, "bob", "status"), "through "+w.relayHost.IP.String(), "not used", "no_p2p is set")
	awaitOutput(t, "3 sessions; p2p is on, and carries 1", func() string { return w.tw("status") })
	list := awaitOutput(t, "p2p, ", func() string { return w.tw("list", "sessions") })
	twtest.Contains(t, list, "PATH", "  relay", " ms\n", "no relay\n")
	twtest.Lacks(t, list, "direct")

	get := w.dashboardReader()
	metrics := awaitOutput(t, `tw_path_sessions{path="p2p"} 1`, func() string { return get("/metrics") })
	twtest.Contains(t, metrics, `tw_path_sessions{path="relay"} 1`, `tw_path_sessions{path="none"} 1`)
	twtest.Contains(t, awaitOutput(t, `"path":"p2p"`, func() string { return get("/api/v1/sessions") }), `"round_trip_ms"`)
	page := awaitOutput(t, "path: p2p, ", func() string { return get("/sessions") })
	twtest.Contains(t, page, "path: relay", "admitted by", "at ssh_listen, with no relay")
	twtest.Lacks(t, page, "through direct")
	awaitOutput(t, "p2p, ", func() string { return get("/sessions/" + ann.session().ID) })
	twtest.Contains(t, get("/settings"), `name="p2p"`)
}

func TestDoctorTriesADirectPath(t *testing.T) {
	w := newNATWorld(t, homeRouter)
	ann := w.userBehind(homeRouter, "ann")
	report := awaitOutput(t, "it works, to "+w.office.Router.IP.String()+"; round trip ", func() string { return ann.doctor() })
	twtest.Contains(t, report, "this machine has a NAT that keeps ports", "the server has a NAT that keeps ports")
	awaitOutput(t, "this server has a NAT that keeps ports, at "+w.office.Router.IP.String(), func() string {
		return w.runOn(w.serverHost, "server", "doctor")
	})

	bob := w.userBehind(netns.Router{Kind: netns.UDPBlocked}, "bob")
	twtest.Contains(t, bob.doctor(), "warning  client  direct path", "no answer from the relay over UDP", "let UDP out")
}

func TestDoctorWarnsOfANATThatChangesPorts(t *testing.T) {
	w := newNATWorld(t, netns.Router{Kind: netns.Random})
	report := awaitOutput(t, "this server has a NAT that changes ports", func() string {
		return w.runOn(w.serverHost, "server", "doctor")
	})
	twtest.Contains(t, report, "warning  server  NAT")
	ann := w.userBehind(homeRouter, "ann")
	report = awaitOutput(t, "and the server has a NAT that changes ports", func() string { return ann.doctor() })
	twtest.Contains(t, report, "warning  client  direct path", "no packet got through")
}

func TestDoctorSendsNoUDPWhereThatIsRefused(t *testing.T) {
	w := newNATWorld(t, homeRouter)
	ann := w.userBehind(homeRouter, "ann")
	proxy := w.socksProxy()
	fromAnn := countUDP(ann.host)
	fromServer := countUDP(w.serverHost)
	twtest.Contains(t, ann.doctor("--no-p2p"), "not tried, because no_p2p is set")
	twtest.Contains(t, ann.doctor("--proxy", proxy), "not tried: the relay is reached through a proxy")
	twtest.Contains(t, w.runOn(w.serverHost, "server", "doctor", "--proxy", proxy), "not tried: the relay is reached through")
	expectSilence(t, "the user's doctor", fromAnn)
	expectSilence(t, "the server's doctor", fromServer)
}

func TestAServerBehindAProxySaysWhyItHasNoDirectPaths(t *testing.T) {
	w := emptyNATWorld(t, homeRouter)
	w.run("--p2p", "--proxy", w.socksProxy())
	sent := countUDP(w.serverHost)
	twtest.Contains(t, w.tw("status"), "no p2p: ", "through a proxy")
	twtest.Contains(t, w.runOn(w.serverHost, "server", "doctor"), "warning  server  direct path", "through a proxy")
	expectSilence(t, "the server's doctor", sent)
}

func TestDoctorChecksARelaysUDPPort(t *testing.T) {
	w := emptyNATWorld(t, homeRouter)
	w.run()
	onRelay := func() string { return w.runOn(w.relayHost, "relay", "doctor") }
	awaitOutput(t, "answers this host", onRelay)
	twtest.Lacks(t, w.runOn(w.serverHost, "server", "doctor")+w.userBehind(homeRouter, "ann").doctor(), "NAT", "direct path")

	restore := w.relayHost.Drop("input", "udp dport "+itoa(natRelayPort))
	twtest.Contains(t, onRelay(), "warning  relay   UDP", "does not answer at")
	restore()

	w.relay.Stop()
	var taken *net.UDPConn
	w.relayHost.Do(func() { taken = twtest.Must(net.ListenUDP("udp", &net.UDPAddr{Port: natRelayPort})) })
	defer taken.Close()
	w.runRelay()
	twtest.Contains(t, onRelay(), "warning  relay   UDP", "does not listen for UDP")
}

func TestServicesKeepTheP2PFlags(t *testing.T) {
	w := emptyNATWorld(t, homeRouter)
	env := w.fakeRoot("root")
	run := func(line string) {
		t.Helper()
		cmd := exec.Command("sh", "-c", line)
		cmd.Dir = w.root
		cmd.Env = env
		w.serverHost.Start(cmd).Expect(0)
	}
	run("tw service install serve --p2p")
	twtest.Await(t, "the server", func() bool { return w.status("root/var/lib/tw-serve", ipc.Server).Ready })
	run("tw create user ann --port " + portPair(natLocalPort, w.echo.Port) + " && tw service install connect ann.tw --no-p2p")
	awaitOutput(t, "no_p2p is set", func() string { return w.status("root/var/lib/tw-connect", ipc.Client).PathReason })
}

func TestTheBackgroundClientTakesNoP2P(t *testing.T) {
	w := newNATWorld(t, homeRouter)
	ann := w.userBehind(homeRouter, "ann")
	t.Cleanup(func() { w.command("ann", "stop").Run() })
	w.runOn(ann.host, "ann", "connect", "ann.tw", "--background")
	ann.awaitPath(direct)
	w.runOn(ann.host, "ann", "connect", "ann.tw", "--background", "--no-p2p")
	awaitOutput(t, "no_p2p is set", func() string { return ann.status().PathReason })
	ann.awaitPath(viaRelay)
}
