package congestion

import (
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	bbr = "bbr"

	// The kernel is asked at most once in each readInterval, and only before a write of at least bulkWrite bytes.
	readInterval = 100 * time.Millisecond
	bulkWrite    = 4 << 10
)

// Watch returns a connection that chooses its congestion control as it writes. If conn is no socket, it returns conn.
func Watch(conn net.Conn) net.Conn {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return conn
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return conn
	}
	return &watchedConn{Conn: conn, raw: raw}
}

type watchedConn struct {
	net.Conn
	raw syscall.RawConn

	mu       sync.Mutex
	readAt   time.Time
	history  lossHistory
	original string // original is the congestion control that BBR has replaced.
}

func (c *watchedConn) Write(p []byte) (int, error) {
	if len(p) >= bulkWrite {
		c.check()
	}
	return c.Conn.Write(p)
}

func (c *watchedConn) check() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.readAt) < readInterval {
		return
	}
	c.readAt = time.Now()
	_ = c.raw.Control(func(fd uintptr) { c.choose(int(fd)) }) // On a closed socket, the write fails too.
}

// choose sets the congestion control, if the history has come to want the other. Where the kernel refuses, the connection
// goes on as it is. The caller holds c.mu.
func (c *watchedConn) choose(fd int) {
	info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil {
		return
	}
	wantedBBR := c.history.wantsBBR
	c.history.add(readingOf(info))
	switch {
	case c.history.wantsBBR && !wantedBBR:
		c.original, _ = unix.GetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION)
		_ = unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, bbr)
	case wantedBBR && !c.history.wantsBBR:
		_ = unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, c.original)
	}
}

func readingOf(info *unix.TCPInfo) reading {
	// After a timeout the window starts again at one segment, and the threshold remembers what it was.
	const noThreshold = 1<<31 - 1
	window := info.Snd_cwnd
	if info.Snd_ssthresh < noThreshold {
		window = max(window, info.Snd_ssthresh)
	}
	return reading{
		sent:          info.Data_segs_out,
		retransmitted: info.Total_retrans,
		window:        window,
		rtt:           time.Duration(info.Rtt) * time.Microsecond,
		minRTT:        time.Duration(info.Min_rtt) * time.Microsecond,
	}
}
