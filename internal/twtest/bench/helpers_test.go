package bench

import (
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// The target and the delayed links are processes of their own, so that they share no scheduler with the driver.

func TestMain(m *testing.M) {
	var handle func(*net.TCPConn)
	switch args := os.Args[1:]; os.Getenv("BENCH_HELPER") {
	case "target":
		handle = target
	case "link":
		bitsPerSecond := twtest.Must(strconv.ParseFloat(args[2], 64))
		handle = (&link{to: args[1], out: direction{bitsPerSecond: bitsPerSecond}, back: direction{bitsPerSecond: bitsPerSecond}}).serve
	default:
		os.Exit(m.Run())
	}
	for l := twtest.Must(net.Listen("tcp", os.Args[1])); ; {
		conn := twtest.Must(l.Accept()).(*net.TCPConn)
		go func() {
			defer conn.Close()
			handle(conn)
		}()
	}
}

func helper(b testing.TB, role string, args ...string) (port int) {
	port = twtest.FreePort()
	cmd := exec.Command(twtest.Must(os.Executable()), append([]string{twtest.Local(port)}, args...)...)
	cmd.Env = []string{"BENCH_HELPER=" + role}
	twtest.Start(b, cmd)
	twtest.AwaitPort(b, port)
	return port
}

// A connection's first byte says what the target is to do.
const (
	echo   = 'e'
	source = 'd'
	sink   = 'u' // it answers a byte for each MiB
)

func target(conn *net.TCPConn) {
	mode := make([]byte, 1)
	if _, err := conn.Read(mode); err != nil {
		return
	}
	var err error
	switch mode[0] {
	case echo:
		io.CopyBuffer(struct{ io.Writer }{conn}, struct{ io.Reader }{conn}, make([]byte, 4<<10))
	case source:
		for block := make([]byte, 256<<10); err == nil; {
			_, err = conn.Write(block)
		}
	case sink:
		for block := make([]byte, 1<<20); err == nil; conn.Write(mode) {
			_, err = io.ReadFull(conn, block)
		}
	}
}

// legDelay is one way on one leg. A path has two legs, so its round trip is 60 ms.
const legDelay = 15 * time.Millisecond

// A link delays bytes, and may limit their rate, which all its connections share.
type link struct {
	to        string
	out, back direction
}

type direction struct {
	bitsPerSecond float64 // 0: no limit

	mu        sync.Mutex
	busyUntil time.Time
}

func (l *link) serve(near *net.TCPConn) {
	conn, err := net.Dial("tcp", l.to)
	if err != nil {
		return
	}
	defer conn.Close()
	time.Sleep(2 * legDelay) // what TCP's handshake would take
	var both sync.WaitGroup
	both.Go(func() { l.out.pass(conn.(*net.TCPConn), near) })
	l.back.pass(near, conn.(*net.TCPConn))
	both.Wait()
}

// departure returns when n more bytes will have left.
func (d *direction) departure(n int) time.Time {
	d.mu.Lock()
	defer d.mu.Unlock()
	if now := time.Now(); d.busyUntil.Before(now) {
		d.busyUntil = now
	}
	if d.bitsPerSecond > 0 {
		d.busyUntil = d.busyUntil.Add(time.Duration(8 * float64(n) / d.bitsPerSecond * float64(time.Second)))
	}
	return d.busyUntil
}

type packet struct {
	data    [64 << 10]byte
	length  int
	arrival time.Time
}

var packets = sync.Pool{New: func() any { return new(packet) }}

// pass queues 5 ms itself. Beyond that, bytes wait in the sockets, as they would before a slow link.
func (d *direction) pass(dst, src *net.TCPConn) {
	wire := make(chan *packet, 4096)
	var delivering sync.WaitGroup
	defer delivering.Wait()
	defer close(wire)
	delivering.Go(func() {
		defer dst.CloseWrite()
		for p := range wire {
			time.Sleep(time.Until(p.arrival))
			if _, err := dst.Write(p.data[:p.length]); err != nil {
				src.Close()
			}
			packets.Put(p)
		}
	})
	for {
		p := packets.Get().(*packet)
		if p.length, _ = src.Read(p.data[:]); p.length == 0 {
			return
		}
		left := d.departure(p.length)
		p.arrival = left.Add(legDelay)
		wire <- p
		time.Sleep(time.Until(left.Add(-5 * time.Millisecond)))
	}
}

// A path is how the two ends reach the host in the middle.
type path struct {
	name          string
	delayed       bool
	bitsPerSecond float64
}

var (
	loopback = path{"loopback", false, 0}
	far      = path{"60 ms", true, 0}
	narrow   = path{"60 ms, 100 Mbit/s", true, 100e6}
)

// leg returns the port by which one end reaches port.
func (p path) leg(b testing.TB, port int) int {
	if !p.delayed {
		return port
	}
	return helper(b, "link", twtest.Local(port), strconv.FormatFloat(p.bitsPerSecond, 'f', 0, 64))
}
