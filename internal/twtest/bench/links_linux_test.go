package bench

import (
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest/netns"
)

// A packetPath is the user's leg as a packet link. The server's leg is loopback.
type packetPath struct {
	name   string
	link   netns.Link
	shared bool // A plain TCP transfer runs beside each of the tunnel's, in the same direction.
}

const ms = time.Millisecond

var packetPaths = []packetPath{
	{name: "clean", link: netns.Link{BitsPerSecond: 100e6, Queue: 50 * ms, Delay: 15 * ms}},
	{name: "Wi-Fi", link: netns.Link{BitsPerSecond: 100e6, Queue: 50 * ms, Delay: 4 * ms, Jitter: 30 * ms}},
	{name: "shared", link: netns.Link{BitsPerSecond: 50e6, Queue: 100 * ms, Delay: 15 * ms}, shared: true},
	{name: "lossy", link: netns.Link{BitsPerSecond: 100e6, Queue: 50 * ms, Delay: 30 * ms, Loss: 0.005}},
}

const packetLinkRole = "packetlink" // Its argument is the name of a packetPath.

func init() {
	helpers[packetLinkRole] = func() {
		i := slices.IndexFunc(packetPaths, func(p packetPath) bool { return p.name == os.Args[1] })
		runPacketLink(packetPaths[i])
	}
}

func BenchmarkLinks(b *testing.B) {
	for _, congestionControl := range []string{"reno", "bbr"} {
		b.Run(congestionControl, func(b *testing.B) {
			for _, figures := range packetPaths {
				b.Run(figures.name, func(b *testing.B) {
					inNamespace(b, congestionControl, func() { compareOnLink(b, figures, congestionControl) })
				})
			}
		})
	}
}

func compareOnLink(b *testing.B, figures packetPath, congestionControl string) {
	startPacketLink(b, figures)
	target := startHelper(b, targetRole)
	p := path{
		name:      figures.name + ", " + congestionControl,
		serverLeg: direct,
		userLeg:   func(_ testing.TB, port int) string { return acrossLink(port) },
	}
	down := linkWorkload("download", modeDownload)
	up := linkWorkload("upload", modeUpload)
	if figures.shared {
		plain := tunnel{address: acrossLink(target)}
		down = withRival(down, modeDownload, plain)
		up = withRival(up, modeUpload, plain)
	}
	compare(b, p, contenders(), target, down, up)
}

func acrossLink(port int) string {
	return net.JoinHostPort(farAddress.String(), strconv.Itoa(port))
}

// linkWorkload measures a transfer and an echo beside it together. TCP needs longer to settle than on loopback.
func linkWorkload(name string, mode byte) workload {
	const (
		warmUp   = 2 * time.Second
		duration = 5 * time.Second
	)
	return func(t tunnel) []figure {
		var echo float64
		client := t.dialEcho()
		defer client.Close()
		rate, _ := t.transfer(mode, warmUp, duration, func() { echo = medianMillis(duration*3/4, client.roundTrip) })
		return []figure{{name: name + ", MB/s", value: rate}, {name: "an echo beside the " + name + ", ms", value: echo}}
	}
}

// withRival returns a workload during which a plain transfer crosses the link too. That starts first.
func withRival(measure workload, mode byte, plain tunnel) workload {
	const headStart = time.Second
	return func(t tunnel) []figure {
		var running sync.WaitGroup
		defer running.Wait()
		rival := plain.dial(mode)
		defer rival.Close()
		running.Go(func() { io.Copy(io.Discard, rival) })
		if mode == modeUpload {
			running.Go(func() { writeUntilClosed(rival) })
		}
		time.Sleep(headStart)
		return measure(t)
	}
}
