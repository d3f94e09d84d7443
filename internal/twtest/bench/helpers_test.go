package bench

import (
	"net"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// The target and the delayed links are helper processes, so that they share no scheduler with the benchmark. A helper
// is this test binary, with its role in helperVariable and the address to listen on as its first argument.
const (
	helperVariable = "BENCH_HELPER"
	targetRole     = "target"
	linkRole       = "link" // Its further arguments are the address to dial, and the bits per second.
)

func TestMain(m *testing.M) {
	switch os.Getenv(helperVariable) {
	case targetRole:
		serveForever(os.Args[1], serveTarget)
	case linkRole:
		bitsPerSecond := twtest.Must(strconv.ParseFloat(os.Args[3], 64))
		serveForever(os.Args[1], newLink(os.Args[2], bitsPerSecond).serve)
	default:
		os.Exit(m.Run())
	}
}

func serveForever(address string, handle func(*net.TCPConn)) {
	l := twtest.Must(net.Listen("tcp", address))
	for {
		conn := twtest.Must(l.Accept()).(*net.TCPConn)
		go func() {
			defer conn.Close()
			handle(conn)
		}()
	}
}

// startHelper starts a helper process, and returns its port once it listens.
func startHelper(b testing.TB, role string, args ...string) int {
	port := twtest.FreePort()
	args = append([]string{twtest.Local(port)}, args...)
	cmd := exec.Command(twtest.Must(os.Executable()), args...)
	cmd.Env = []string{helperVariable + "=" + role}
	twtest.Start(b, cmd)
	twtest.AwaitPort(b, port)
	return port
}
