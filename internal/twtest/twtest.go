// Package twtest has what tests share: waiting, sizes, loopback services, a path that can be broken, and real programs.
// Only tests and benchmarks import it.
package twtest

import (
	"bytes"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Timeout bounds each wait. It is long, because it only ends a test that has failed.
const Timeout = 30 * time.Second

// Size returns full under make soak, and otherwise small.
func Size(small, full int) int {
	if os.Getenv("SOAK") != "" {
		return full
	}
	return small
}

// Must returns v, and panics on an error. It is for set-up that cannot fail.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Await waits until holds does.
func Await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Timeout); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Contains ends the test unless text has each of want.
func Contains(t testing.TB, text string, want ...string) {
	t.Helper()
	for _, w := range want {
		if !strings.Contains(text, w) {
			t.Fatalf("%q is missing from:\n%s", w, text)
		}
	}
}

// Lacks ends the test if text has any of unwanted.
func Lacks(t testing.TB, text string, unwanted ...string) {
	t.Helper()
	for _, u := range unwanted {
		if strings.Contains(text, u) {
			t.Fatalf("%q must not be in:\n%.4000s", u, text)
		}
	}
}

// A Buffer collects output that one goroutine writes and another reads.
type Buffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}

// Await waits until the buffer has text.
func (b *Buffer) Await(t testing.TB, text string) {
	t.Helper()
	Await(t, strconv.Quote(text), func() bool { return strings.Contains(b.String(), text) })
}

const blockPorts = 1000

// portBlock keeps test processes apart: each holds the first port of a block, and uses the others.
var portBlock = sync.OnceValue(func() net.Listener {
	for {
		if l, err := net.Listen("tcp", Local(11000+rand.N(20)*blockPorts)); err == nil {
			return l
		}
		time.Sleep(10 * time.Millisecond)
	}
})

var portsUsed atomic.Int64

// FreePort returns a port that nothing listens on, from below the range that outgoing connections use.
func FreePort() int {
	for {
		port := portBlock().Addr().(*net.TCPAddr).Port + 1 + int(portsUsed.Add(1))%(blockPorts-1)
		if l, err := net.Listen("tcp", Local(port)); err == nil {
			l.Close()
			return port
		}
	}
}

// Local returns the loopback address with that port.
func Local(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

// Read returns a file's text.
func Read(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	Check(t, err)
	return string(text)
}

// Write saves a file as many editors do: under another name, which it then renames.
func Write(t testing.TB, path, text string) {
	t.Helper()
	Check(t, os.WriteFile(path+"~", []byte(text), 0o600))
	Check(t, os.Rename(path+"~", path))
}
