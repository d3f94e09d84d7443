package bench

import (
	"net"
	"os/exec"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// A path is the network over which both ends of a tunnel reach the host in the middle. Each end has a leg of its own.
type path struct {
	name      string
	serverLeg leg
	userLeg   leg

	// hosts has the hosts of tw's "relay", "server" and "client", and relayIP is the first one's address. Without them, all run
	// on this machine's loopback.
	hosts   map[string]host
	relayIP string
}

// A host is a network namespace.
type host interface {
	Start(cmd *exec.Cmd) *twtest.Process
	Do(f func())
}

// A leg returns the address that one end dials to reach a port of the host in the middle.
type leg func(b testing.TB, port int) string

var (
	loopback = path{name: "loopback", serverLeg: direct, userLeg: direct}
	far      = path{name: "60 ms", serverLeg: delayed(0), userLeg: delayed(0)}
	narrow   = path{name: "60 ms, 100 Mbit/s", serverLeg: delayed(100e6), userLeg: delayed(100e6)}
)

func direct(_ testing.TB, port int) string { return twtest.Local(port) }

// delayed returns a leg over a link. With zero bits per second, that has no limit.
func delayed(bitsPerSecond float64) leg {
	return func(b testing.TB, port int) string {
		return twtest.Local(startHelper(b, linkRole, twtest.Local(port), strconv.FormatFloat(bitsPerSecond, 'f', 0, 64)))
	}
}

const (
	// legDelay is the one-way delay of one leg. A path has two legs, so its round trip takes 60 ms.
	legDelay = 15 * time.Millisecond

	// maxQueueDelay is how much a link queues itself. Further bytes wait in the sockets, as they would before a slow link.
	maxQueueDelay = 5 * time.Millisecond

	maxPacketsInFlight = 4096
)

// A link is a TCP proxy that delays bytes, and may limit their rate. All its connections share that rate.
type link struct {
	address  string
	outbound direction
	inbound  direction
}

func newLink(address string, bitsPerSecond float64) *link {
	return &link{
		address:  address,
		outbound: direction{bitsPerSecond: bitsPerSecond},
		inbound:  direction{bitsPerSecond: bitsPerSecond},
	}
}

func (l *link) serve(client *net.TCPConn) {
	conn, err := net.Dial("tcp", l.address)
	if err != nil {
		return
	}
	server := conn.(*net.TCPConn)
	defer server.Close()

	// TCP's handshake would take one round trip.
	time.Sleep(2 * legDelay)

	var sending sync.WaitGroup
	sending.Go(func() { l.outbound.forward(server, client) })
	l.inbound.forward(client, server)
	sending.Wait()
}

// A direction is one half of a link.
type direction struct {
	// bitsPerSecond is zero if there is no limit.
	bitsPerSecond float64

	mu        sync.Mutex
	busyUntil time.Time
}

// reserve queues n more bytes, and returns the time at which the last of them will have been sent.
func (d *direction) reserve(n int) time.Time {
	d.mu.Lock()
	defer d.mu.Unlock()
	if now := time.Now(); d.busyUntil.Before(now) {
		d.busyUntil = now
	}
	if d.bitsPerSecond > 0 {
		seconds := 8 * float64(n) / d.bitsPerSecond
		d.busyUntil = d.busyUntil.Add(time.Duration(seconds * float64(time.Second)))
	}
	return d.busyUntil
}

// A packet is the bytes of one read, on their way over a link.
type packet struct {
	data    [64 << 10]byte
	length  int
	arrival time.Time
}

var packetPool = sync.Pool{New: func() any { return new(packet) }}

// forward copies src to dst with the link's delay and rate. It blocks until the last packet has been delivered.
func (d *direction) forward(dst, src *net.TCPConn) {
	inFlight := make(chan *packet, maxPacketsInFlight)
	var delivering sync.WaitGroup
	delivering.Go(func() { deliver(dst, src, inFlight) })

	for {
		p := packetPool.Get().(*packet)
		p.length, _ = src.Read(p.data[:])
		if p.length == 0 {
			break
		}
		departure := d.reserve(p.length)
		p.arrival = departure.Add(legDelay)
		inFlight <- p
		time.Sleep(time.Until(departure.Add(-maxQueueDelay)))
	}
	close(inFlight)
	delivering.Wait()
}

// deliver writes each packet to dst at its time of arrival. If dst fails, it closes src, so that no more packets come.
func deliver(dst, src *net.TCPConn, inFlight <-chan *packet) {
	defer dst.CloseWrite()
	for p := range inFlight {
		time.Sleep(time.Until(p.arrival))
		if _, err := dst.Write(p.data[:p.length]); err != nil {
			src.Close()
		}
		packetPool.Put(p)
	}
}
