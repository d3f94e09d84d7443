package bench

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// A tunnel leads from a local port to a target, through a host in the middle.
type tunnel struct {
	port int

	// processes are those whose processor time counts as the tunnel's, together with their descendants.
	processes []*twtest.Process
}

// A startFunc starts a tunnel over a path to the loopback port target.
type startFunc func(b testing.TB, p path, target int) tunnel

// A contender is one column of a comparison.
type contender struct {
	name  string
	start startFunc
}

// contenders returns tw, OpenSSH, and those other tunnels that are on the PATH.
func contenders() []contender {
	all := []contender{
		{name: "tw", start: twWithCarrier("auto")},
		{name: "OpenSSH", start: startOpenSSH},
	}
	if installed("frpc") {
		all = append(all, contender{name: "frp", start: startFRP})
	}
	if installed("chisel") {
		all = append(all, contender{name: "chisel", start: startChisel})
	}
	return all
}

func installed(program string) bool {
	_, err := exec.LookPath(program)
	return err == nil
}

func twWithCarrier(carrier string) startFunc {
	return func(b testing.TB, p path, target int) tunnel {
		s := newSite(b, p, "--carrier="+carrier)
		port := twtest.FreePort()
		s.run("server", "create", "user", "ann", "--port", fmt.Sprintf("%d:%d", port, target))

		// The bundle names the relay as the server reaches it, but the user has a leg of their own.
		file := s.bundleFile("ann")
		text := strings.Replace(twtest.Read(b, file), twtest.Local(s.serverLeg), twtest.Local(s.userLeg), 1)
		twtest.Write(b, file, text)

		client := s.startDaemon("client", ipc.Client, "connect", "ann.tw", "--carrier", carrier)
		return tunnel{port: port, processes: []*twtest.Process{s.relay, s.server, client}}
	}
}

// startListener starts a program, and waits until it has opened a loopback port.
func startListener(b testing.TB, port int, program string, args ...string) *twtest.Process {
	process := twtest.Start(b, exec.Command(twtest.Need(b, program), args...))
	twtest.AwaitPort(b, port)
	return process
}

// forwarding returns the argument that forwards one loopback port to another, as ssh and chisel write it.
func forwarding(from, to int) string {
	return twtest.Local(from) + ":" + twtest.Local(to)
}

// startOpenSSH runs ssh -R from the server to a jump host, and ssh -J -L from the user to the server's sshd.
func startOpenSSH(b testing.TB, p path, target int) tunnel {
	jumpHost := twtest.StartSSHD(b, "")
	serverHost := twtest.StartSSHD(b, "")
	reversePort := twtest.FreePort()
	localPort := twtest.FreePort()

	serverArgs := sshArgs(jumpHost, p.leg(b, jumpHost.Port), "-N", "-R", forwarding(reversePort, serverHost.Port))
	server := startListener(b, reversePort, "ssh", serverArgs...)

	// This is the command that -J would run, but -J would not pass the options on.
	jumpArgs := sshArgs(jumpHost, p.leg(b, jumpHost.Port), "-W", "%h:%p")
	proxyCommand := "ProxyCommand=ssh " + strings.Join(jumpArgs, " ")
	userArgs := sshArgs(serverHost, reversePort, "-o", proxyCommand, "-N", "-L", forwarding(localPort, target))
	user := startListener(b, localPort, "ssh", userArgs...)

	return tunnel{port: localPort, processes: []*twtest.Process{jumpHost.Process, serverHost.Process, server, user}}
}

// sshArgs returns the arguments with which ssh logs in to sshd through a loopback port.
func sshArgs(sshd *twtest.SSHD, port int, extra ...string) []string {
	common := []string{"-F", "/dev/null", "-c", "aes128-gcm@openssh.com", "-p", strconv.Itoa(port)}
	return slices.Concat(common, sshd.Options(), extra, []string{"127.0.0.1"})
}

const frpsConfig = `bindAddr = '127.0.0.1'
bindPort = %d
`

const frpcConfig = `serverAddr = '127.0.0.1'
serverPort = %d
[[proxies]]
name = 't'
type = 'tcp'
localPort = %d
remotePort = %d
`

// startFRP runs frp as a plain TCP proxy: the user dials the host in the middle directly, without encryption.
func startFRP(b testing.TB, p path, target int) tunnel {
	dir := b.TempDir()
	bindPort := twtest.FreePort()
	remotePort := twtest.FreePort()

	middleConfig := filepath.Join(dir, "frps.toml")
	twtest.Write(b, middleConfig, fmt.Sprintf(frpsConfig, bindPort))
	middle := startListener(b, bindPort, "frps", "-c", middleConfig)

	serverConfig := filepath.Join(dir, "frpc.toml")
	twtest.Write(b, serverConfig, fmt.Sprintf(frpcConfig, p.leg(b, bindPort), target, remotePort))
	server := startListener(b, remotePort, "frpc", "-c", serverConfig)

	return tunnel{port: p.leg(b, remotePort), processes: []*twtest.Process{middle, server}}
}

func startChisel(b testing.TB, p path, target int) tunnel {
	bindPort := twtest.FreePort()
	reversePort := twtest.FreePort()
	localPort := twtest.FreePort()

	middle := startListener(b, bindPort, "chisel", "server", "--reverse", "--host", "127.0.0.1", "--port", strconv.Itoa(bindPort))
	serverLeg := twtest.Local(p.leg(b, bindPort))
	server := startListener(b, reversePort, "chisel", "client", serverLeg, "R:"+forwarding(reversePort, target))
	userLeg := twtest.Local(p.leg(b, bindPort))
	user := startListener(b, localPort, "chisel", "client", userLeg, forwarding(localPort, reversePort))

	return tunnel{port: localPort, processes: []*twtest.Process{middle, server, user}}
}
