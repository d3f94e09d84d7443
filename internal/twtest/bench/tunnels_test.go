package bench

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// A tunnel leads from an address to a target, through a host in the middle.
type tunnel struct {
	address string
	host    host // host is where address is dialled, or nil for this machine.

	// site is nil unless the tunnel is tw's.
	site *site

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
		{name: "tw", start: twSetup{}.start},
		{name: "OpenSSH", start: startOpenSSH},
	}
	if installed("frpc") {
		all = append(all,
			contender{name: "frp", start: frpSetup{tcpMux: true}.start},
			contender{name: "frp, no mux", start: frpSetup{}.start})
	}
	if installed("chisel") {
		all = append(all, contender{name: "chisel", start: startChisel})
	}
	if os.Getenv("OLD_TW") != "" {
		all = append(all,
			contender{name: "old tw", start: twSetup{old: []string{"client", "relay", "server"}}.start},
			contender{name: "old client", start: twSetup{old: []string{"client"}}.start},
			contender{name: "old server", start: twSetup{old: []string{"server"}}.start})
	}
	only := regexp.MustCompile(os.Getenv("BENCH_ONLY"))
	return slices.DeleteFunc(all, func(c contender) bool { return !only.MatchString(c.name) })
}

func installed(program string) bool {
	_, err := exec.LookPath(program)
	return err == nil
}

// A twSetup says how tw runs. The zero value has the defaults.
type twSetup struct {
	carrier string
	p2p     bool
	old     []string // These of "client", "relay" and "server" are of the earlier release.
}

func (setup twSetup) carrierFlag() string { return "--carrier=" + cmp.Or(setup.carrier, "auto") }

func (setup twSetup) start(b testing.TB, p path, target int) tunnel {
	s := setup.newSite(b, p)
	return setup.connect(s, s.createAnn(target))
}

// createAnn creates a user who may reach target, and returns the local port for that.
func (s *site) createAnn(target int) int {
	port := twtest.FreePort()
	s.run("server", "create", "user", "ann", "--port", fmt.Sprintf("%d:%d", port, target))

	// The bundle names the relay as the server reaches it, but the user has a leg of their own.
	file := s.bundleFile("ann")
	twtest.Write(s.b, file, strings.Replace(twtest.Read(s.b, file), s.serverLeg, s.userLeg, 1))
	return port
}

// connect starts that user's client, which is the last of the tunnel's processes.
func (setup twSetup) connect(s *site, port int) tunnel {
	client := s.startDaemon("client", ipc.Client, "connect", "ann.tw", setup.carrierFlag())
	processes := []*twtest.Process{s.relay, s.server, client}
	return tunnel{address: twtest.Local(port), host: s.path.hosts["client"], site: s, processes: processes}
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

	serverArgs := sshArgs(jumpHost, p.serverLeg(b, jumpHost.Port), "-N", "-R", forwarding(reversePort, serverHost.Port))
	server := startListener(b, reversePort, "ssh", serverArgs...)

	// This is the command that -J would run, but -J would not pass the options on.
	jumpArgs := sshArgs(jumpHost, p.userLeg(b, jumpHost.Port), "-W", "%h:%p")
	proxyCommand := "ProxyCommand=ssh " + strings.Join(jumpArgs, " ")
	userArgs := sshArgs(serverHost, twtest.Local(reversePort), "-o", proxyCommand, "-N", "-L", forwarding(localPort, target))
	user := startListener(b, localPort, "ssh", userArgs...)

	processes := []*twtest.Process{jumpHost.Process, serverHost.Process, server, user}
	return tunnel{address: twtest.Local(localPort), processes: processes}
}

// sshArgs returns the arguments with which ssh logs in to sshd at an address.
func sshArgs(sshd *twtest.SSHD, address string, extra ...string) []string {
	host, port, _ := net.SplitHostPort(address)
	common := []string{"-F", "/dev/null", "-c", "aes128-gcm@openssh.com", "-p", port}
	return slices.Concat(common, sshd.Options(), extra, []string{host})
}

const frpsConfig = `bindAddr = '127.0.0.1'
bindPort = %d
transport.tcpMux = %t
`

const frpcConfig = `serverAddr = '127.0.0.1'
serverPort = %s
transport.tcpMux = %t
[[proxies]]
name = 't'
type = 'tcp'
localPort = %d
remotePort = %d
`

type frpSetup struct{ tcpMux bool }

// start runs frp as a plain TCP proxy: the user dials the host in the middle directly, without encryption.
func (setup frpSetup) start(b testing.TB, p path, target int) tunnel {
	dir := b.TempDir()
	bindPort := twtest.FreePort()
	remotePort := twtest.FreePort()

	middleConfig := filepath.Join(dir, "frps.toml")
	twtest.Write(b, middleConfig, fmt.Sprintf(frpsConfig, bindPort, setup.tcpMux))
	middle := startListener(b, bindPort, "frps", "-c", middleConfig)

	serverConfig := filepath.Join(dir, "frpc.toml")
	_, legPort, _ := net.SplitHostPort(p.serverLeg(b, bindPort))
	twtest.Write(b, serverConfig, fmt.Sprintf(frpcConfig, legPort, setup.tcpMux, target, remotePort))
	server := startListener(b, remotePort, "frpc", "-c", serverConfig)

	return tunnel{address: p.userLeg(b, remotePort), processes: []*twtest.Process{middle, server}}
}

func startChisel(b testing.TB, p path, target int) tunnel {
	bindPort := twtest.FreePort()
	reversePort := twtest.FreePort()
	localPort := twtest.FreePort()

	middle := startListener(b, bindPort, "chisel", "server", "--reverse", "--host", "127.0.0.1", "--port", strconv.Itoa(bindPort))
	serverLeg := p.serverLeg(b, bindPort)
	server := startListener(b, reversePort, "chisel", "client", serverLeg, "R:"+forwarding(reversePort, target))
	userLeg := p.userLeg(b, bindPort)
	user := startListener(b, localPort, "chisel", "client", userLeg, forwarding(localPort, reversePort))

	return tunnel{address: twtest.Local(localPort), processes: []*twtest.Process{middle, server, user}}
}
