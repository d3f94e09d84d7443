package bench

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/netns"
)

// directPath is how a status names the direct path.
const directPath = "p2p"

// These are the round trips of the links where the relay is far.
const (
	endsRoundTrip  = 5 * time.Millisecond
	relayRoundTrip = 50 * time.Millisecond
)

var p2pContenders = []contender{{name: "--p2p", start: startDirect}, {name: "relay alone", start: twSetup{}.start}}

func BenchmarkP2P(b *testing.B) {
	b.Run("far", func(b *testing.B) {
		w := newWorld(b, "far relay", netns.Link{Delay: endsRoundTrip / 2}, relayRoundTrip/2)
		b.Run("start", w.measureNewSessions)
		b.Run("down", func(b *testing.B) { w.compareRates(b, "download", modeDownload, false) })
	})
	for _, figures := range append(slices.Clone(packetPaths), packetPath{name: "fast"}) {
		b.Run(figures.name, func(b *testing.B) {
			w := newWorld(b, figures.name, figures.link, 0)
			b.Run("down", func(b *testing.B) { w.compareRates(b, "download", modeDownload, figures.shared) })
			b.Run("up", func(b *testing.B) { w.compareRates(b, "upload", modeUpload, figures.shared) })
		})
	}
}

// A world has a user and a server, each behind a NAT that keeps ports, and a public relay. Both paths cross the user's link.
type world struct {
	path   path
	relay  *netns.Host
	server *netns.Host

	// target is a loopback port of the server.
	target int

	// plain leads from the user, without tw, to a public host that is as far away as the server.
	plain tunnel
}

// newWorld puts the relay at the end of a link that takes relayDelay each way.
func newWorld(b *testing.B, name string, userLink netns.Link, relayDelay time.Duration) *world {
	b.Setenv("no_proxy", "*") // No direct path is tried through a proxy.
	internet := netns.NewInternet(b)
	user := internet.Site(netns.Router{Kind: netns.Preserving, Uplink: userLink}).Host()
	w := &world{
		relay:  internet.DistantHost(relayDelay),
		server: internet.Site(netns.Router{Kind: netns.Preserving}).Host(),
	}
	neighbour := internet.Host()
	for _, h := range []*netns.Host{user, w.relay, w.server, neighbour} {
		h.Sysctl("ipv4/tcp_congestion_control", cmp.Or(os.Getenv("BENCH_TCP"), "reno"))
		h.Sysctl("ipv4/tcp_no_metrics_save", "1") // No connection is to learn from an earlier one.
	}

	toRelay := func(_ testing.TB, port int) string { return addressOn(w.relay, port) }
	w.path = path{
		name:      name,
		serverLeg: toRelay,
		userLeg:   toRelay,
		hosts:     map[string]host{"relay": w.relay, "server": w.server, "client": user},
		relayIP:   w.relay.IP.String(),
	}
	w.target = startTargetOn(b, w.server)
	w.plain = tunnel{address: addressOn(neighbour, startTargetOn(b, neighbour)), host: user}
	return w
}

func addressOn(h *netns.Host, port int) string {
	return net.JoinHostPort(h.IP.String(), strconv.Itoa(port))
}

// startTargetOn returns the target's port once it listens on every address of the host.
func startTargetOn(b testing.TB, h *netns.Host) int {
	port := twtest.FreePort()
	h.Start(helperCommand(targetRole, fmt.Sprintf(":%d", port)))
	h.Do(func() { twtest.AwaitPort(b, port) })
	return port
}

// startDirect returns a tunnel once it is on the direct path.
func startDirect(b testing.TB, p path, target int) tunnel {
	t := twSetup{p2p: true}.start(b, p, target)
	t.awaitDirect(b)
	return t
}

func (t tunnel) clientStatus() ipc.Status { return t.site.status("client", ipc.Client) }

// pathInUse also logs why that is not the direct path, if the server offers one.
func (t tunnel) pathInUse(b testing.TB) figure {
	status := t.clientStatus()
	if status.PathReason != "" {
		b.Log(status.PathReason)
	}
	return figure{name: "path at the end", word: status.Path}
}

func (t tunnel) awaitDirect(b testing.TB) {
	deadline := time.Now().Add(twtest.Timeout)
	for status := t.clientStatus(); status.Path != directPath; status = t.clientStatus() {
		if time.Now().After(deadline) {
			b.Fatalf("there is no direct path: %s", status.PathReason)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// countRelayShare starts to count. The function that it returns gives the bytes that have passed through the relay since, as a
// percentage of all that the server has sent and received.
func (w *world) countRelayShare() func() float64 {
	relayBefore := w.relay.Bytes(netns.Uplink)
	serverBefore := w.server.Bytes(netns.Uplink)
	return func() float64 {
		relayed := (w.relay.Bytes(netns.Uplink) - relayBefore) / 2 // Each byte arrives and leaves.
		return 100 * float64(relayed) / float64(w.server.Bytes(netns.Uplink)-serverBefore)
	}
}

// measureNewSessions logs in afresh for each round, and downloads from that moment on.
func (w *world) measureNewSessions(b *testing.B) {
	const duration = 8 * time.Second
	setup := twSetup{p2p: true}
	s := setup.newSite(b, w.path)
	port := s.createAnn(w.target)
	results := newTable(p2pContenders[:1])
	for range rounds() {
		relayShare := w.countRelayShare()
		t := setup.connect(s, port)
		rates := make(chan float64, 1)
		go func() {
			rate, _ := t.transfer(modeDownload, 0, duration, nil)
			rates <- rate
		}()
		untilDirect := elapsedMillis(func() { t.awaitDirect(b) })
		rate := <-rates
		share := relayShare()
		echo := t.echoMillis()
		plainEcho := w.plain.echoMillis()
		results.add(0, []figure{
			{name: "from login to the direct path, ms", value: untilDirect},
			{name: "download from login on, MB/s", value: rate},
			{name: "the relay's share of the bytes, %", value: share},
			{name: "that share, MB", value: share / 100 * rate * duration.Seconds()},
			{name: "one echo, ms", value: echo},
			{name: "one echo without tw, ms", value: plainEcho},
			{name: "one echo, times that without tw", value: echo / plainEcho},
			t.pathInUse(b),
		})
		t.processes[len(t.processes)-1].Stop()
	}
	results.print(w.path)
}

// compareRates measures one direction with and without --p2p. The sessions are new, and last for all rounds. So the first round
// holds the client's trial of the relay, if it makes one, and the others show the path that it has chosen.
func (w *world) compareRates(b *testing.B, name string, mode byte, shared bool) {
	const (
		warmUp   = 2 * time.Second
		duration = 4 * time.Second
	)
	rateName := name + ", MB/s"
	measure := func(t tunnel) []figure {
		relayShare := w.countRelayShare()
		rate, cpu := t.transfer(mode, warmUp, duration, nil)
		return []figure{
			{name: rateName, value: rate},
			{name: name + ", CPU s/GB", value: cpu},
			{name: "the relay's share of the bytes, %", value: relayShare()},
			t.pathInUse(b),
		}
	}
	if shared {
		measure = withRival(measure, mode, w.plain)
	}
	rates := compare(b, w.path, p2pContenders, w.target, measure).samples[rateName]
	with := values(rates[0])
	without := values(rates[1])
	fmt.Printf("| %s | %s, times the relay's rate | %s (%s) | |\n", w.path.name, name,
		threeDigits(median(with)/median(without)), threeDigits(slices.Min(with)/slices.Min(without)))
}
