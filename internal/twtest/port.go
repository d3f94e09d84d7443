package twtest

import (
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Test processes that run at the same time take their ports from separate blocks. All blocks lie below the range
// that outgoing connections use.
const (
	firstBlockPort = 11000
	portsPerBlock  = 1000
	blockCount     = 20
)

// portBlock returns a listener on the first port of this process's block. The listener stays open, which tells
// other processes that the block is taken.
var portBlock = sync.OnceValue(claimPortBlock)

// portsTried counts the ports that FreePort has tried, so that it goes through the block in turn.
var portsTried atomic.Int64

func claimPortBlock() net.Listener {
	for {
		port := firstBlockPort + rand.N(blockCount)*portsPerBlock
		l, err := net.Listen("tcp", Local(port))
		if err != nil {
			time.Sleep(pollInterval)
			continue
		}
		return l
	}
}

// FreePort returns a loopback port that nothing listens on, and that no outgoing connection will take.
func FreePort() int {
	first := portOf(portBlock()) + 1
	for {
		port := first + int(portsTried.Add(1))%(portsPerBlock-1)
		l, err := net.Listen("tcp", Local(port))
		if err != nil {
			continue
		}
		l.Close()
		return port
	}
}

func portOf(l net.Listener) int {
	return l.Addr().(*net.TCPAddr).Port
}

// Local returns the loopback address with that port.
func Local(port int) string {
	return "127.0.0.1:" + strconv.Itoa(port)
}

// AwaitPort waits until something accepts connections on a loopback port.
func AwaitPort(t testing.TB, port int) {
	t.Helper()
	Await(t, "port "+Local(port), func() bool {
		conn, err := net.Dial("tcp", Local(port))
		if err != nil {
			return false
		}
		conn.Close()
		return true
	})
}
