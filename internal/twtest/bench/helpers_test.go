package bench

import (
	"net"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// The target and the links are helper processes, so that they share no scheduler with the benchmark. A helper is this
// test binary, with its role in helperVariable.
const (
	helperVariable = "BENCH_HELPER"
	targetRole     = "target" // Its argument is the address to listen on.
	linkRole       = "link"   // Its arguments are the addresses to listen on and to dial, and the bits per second.
)

// helpers has the main function of each role.
var helpers = map[string]func(){
	targetRole: func() { serveForever(os.Args[1], serveTarget) },
	linkRole: func() {
		bitsPerSecond := twtest.Must(strconv.ParseFloat(os.Args[3], 64))
		serveForever(os.Args[1], newLink(os.Args[2], bitsPerSecond).serve)
	},
}

func TestMain(m *testing.M) {
	if run, ok := helpers[os.Getenv(helperVariable)]; ok {
		run()
	}
	os.Exit(m.Run())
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

func helperCommand(role string, args ...string) *exec.Cmd {
	cmd := exec.Command(twtest.Must(os.Executable()), args...)
	cmd.Env = []string{helperVariable + "=" + role}
	return cmd
}

// startHelper starts a helper process that listens, and returns its port once it does.
func startHelper(b testing.TB, role string, args ...string) int {
	port := twtest.FreePort()
	args = append([]string{twtest.Local(port)}, args...)
	twtest.Start(b, helperCommand(role, args...))
	twtest.AwaitPort(b, port)
	return port
}
