package bench

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// A tunnel leads from a local port to a target, through a host in the middle.
type tunnel struct {
	port      int
	processes []*twtest.Process
}

type contender struct {
	name  string
	start func(b testing.TB, p path, target int) tunnel
}

// contenders returns tw, OpenSSH, and those others that are on the PATH.
func contenders() []contender {
	all := []contender{{"tw", twBy("auto")}, {"OpenSSH", openSSH}}
	for program, c := range map[string]contender{"frpc": {"frp", frp}, "chisel": {"chisel", chisel}} {
		if _, err := exec.LookPath(program); err == nil {
			all = append(all, c)
		}
	}
	return all
}

// A site is a tw relay and server. Each end reaches the relay by a leg of its own.
type site struct {
	b                        testing.TB
	root                     string
	port, serverLeg, userLeg int
	relay, server            *twtest.Process
}

func (s *site) command(dir string, args ...string) *exec.Cmd {
	if os.Getenv("TW") == "" {
		s.b.Skip("TW does not name the binary: run make bench")
	}
	cmd := exec.Command(os.Getenv("TW"), append([]string{"--dir", dir}, args...)...)
	cmd.Dir, cmd.Env = s.root, append(os.Environ(), "TW_DASHBOARD=127.0.0.1:0")
	return cmd
}

func (s *site) run(dir string, args ...string) string {
	return strings.TrimSpace(twtest.Start(s.b, s.command(dir, args...)).Expect(0))
}

func (s *site) status(dir, role string) ipc.Status {
	status, _ := ipc.GetStatus.Call(s.b.Context(), filepath.Join(s.root, dir), role, ipc.None{})
	return status
}

// daemon logs to a file, as under a service manager, not to a pipe that the driver would have to read.
func (s *site) daemon(dir, role string, args ...string) *twtest.Process {
	cmd := s.command(dir, args...)
	log := twtest.Must(os.Create(filepath.Join(s.root, dir+".log")))
	defer log.Close()
	cmd.Stderr = log
	p := twtest.Start(s.b, cmd)
	twtest.Await(s.b, role, func() bool { return s.status(dir, role).Ready })
	return p
}

func (s *site) startRelay() {
	s.relay = s.daemon("relay", ipc.Relay, "relay", "--listen", twtest.Local(s.port))
}

func newSite(b testing.TB, p path, serverFlags ...string) *site {
	s := &site{b: b, root: b.TempDir(), port: twtest.FreePort()}
	s.startRelay()
	code := twtest.Must(codes.ParseJoin(s.run("relay", "create", "server", "office")))
	s.serverLeg, s.userLeg = p.leg(b, s.port), p.leg(b, s.port)
	code.Address = twtest.Local(s.serverLeg)
	s.server = s.daemon("server", ipc.Server, append([]string{"serve", "--join", code.String()}, serverFlags...)...)
	return s
}

func twBy(carrier string) func(testing.TB, path, int) tunnel {
	return func(b testing.TB, p path, target int) tunnel {
		s, port := newSite(b, p, "--carrier="+carrier), twtest.FreePort()
		s.run("server", "create", "user", "ann", "--port", fmt.Sprintf("%d:%d", port, target))
		bundle := filepath.Join(s.root, "ann.tw")
		twtest.Write(b, bundle, strings.Replace(twtest.Read(b, bundle), twtest.Local(s.serverLeg), twtest.Local(s.userLeg), 1))
		client := s.daemon("client", ipc.Client, "connect", "ann.tw", "--carrier", carrier)
		return tunnel{port, []*twtest.Process{s.relay, s.server, client}}
	}
}

// openSSH is ssh -R from the server to a jump host, and ssh -J -L from the user to the server's sshd.
func openSSH(b testing.TB, p path, target int) tunnel {
	jump, inner := twtest.StartSSHD(b, ""), twtest.StartSSHD(b, "")
	reverse, port := twtest.FreePort(), twtest.FreePort()
	ssh := func(to *twtest.SSHD, port int, more ...string) []string {
		return slices.Concat([]string{"-F", "/dev/null", "-c", "aes128-gcm@openssh.com", "-p", strconv.Itoa(port)}, to.Options(), more, []string{"127.0.0.1"})
	}
	server := twtest.Start(b, exec.Command(twtest.Need(b, "ssh"), ssh(jump, p.leg(b, jump.Port), "-N", "-R", twtest.Local(reverse)+":"+twtest.Local(inner.Port))...))
	twtest.AwaitPort(b, reverse)
	// This is what -J runs, but with the options passed on.
	hop := "ProxyCommand=ssh " + strings.Join(ssh(jump, p.leg(b, jump.Port), "-W", "%h:%p"), " ")
	user := twtest.Start(b, exec.Command(twtest.Need(b, "ssh"), ssh(inner, reverse, "-o", hop, "-N", "-L", twtest.Local(port)+":"+twtest.Local(target))...))
	twtest.AwaitPort(b, port)
	return tunnel{port, []*twtest.Process{jump.Process, inner.Process, server, user}}
}

// frp is a plain TCP proxy: the user dials the middle host directly, in the clear.
func frp(b testing.TB, p path, target int) tunnel {
	dir, bind, remote := b.TempDir(), twtest.FreePort(), twtest.FreePort()
	start := func(program, config string) *twtest.Process {
		twtest.Write(b, filepath.Join(dir, program+".toml"), config)
		return twtest.Start(b, exec.Command(twtest.Need(b, program), "-c", filepath.Join(dir, program+".toml")))
	}
	middle := start("frps", fmt.Sprintf("bindAddr = '127.0.0.1'\nbindPort = %d\n", bind))
	twtest.AwaitPort(b, bind)
	server := start("frpc", fmt.Sprintf("serverAddr = '127.0.0.1'\nserverPort = %d\n[[proxies]]\nname = 't'\ntype = 'tcp'\nlocalPort = %d\nremotePort = %d\n",
		p.leg(b, bind), target, remote))
	twtest.AwaitPort(b, remote)
	return tunnel{p.leg(b, remote), []*twtest.Process{middle, server}}
}

func chisel(b testing.TB, p path, target int) tunnel {
	bind, reverse, port := twtest.FreePort(), twtest.FreePort(), twtest.FreePort()
	var t tunnel
	start := func(opens int, args ...string) {
		t.port, t.processes = opens, append(t.processes, twtest.Start(b, exec.Command(twtest.Need(b, "chisel"), args...)))
		twtest.AwaitPort(b, opens)
	}
	start(bind, "server", "--reverse", "--host", "127.0.0.1", "--port", strconv.Itoa(bind))
	start(reverse, "client", twtest.Local(p.leg(b, bind)), "R:"+twtest.Local(reverse)+":"+twtest.Local(target))
	start(port, "client", twtest.Local(p.leg(b, bind)), twtest.Local(port)+":"+twtest.Local(reverse))
	return t
}

// cpuSeconds returns the processor time of the tunnel's processes and their descendants.
func (t tunnel) cpuSeconds() (total float64) {
	const ticksPerSecond = 100
	parents, ticks := make(map[int]int), make(map[int]int)
	for _, file := range twtest.Must(filepath.Glob("/proc/[0-9]*/stat")) {
		if text, err := os.ReadFile(file); err == nil {
			fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:]))
			number := func(i int) int { return twtest.Must(strconv.Atoi(fields[i])) }
			pid := twtest.Must(strconv.Atoi(filepath.Base(filepath.Dir(file))))
			parents[pid], ticks[pid] = number(1), number(11)+number(12)
		}
	}
	for pid, used := range ticks {
		for ; pid > 1; pid = parents[pid] {
			if slices.ContainsFunc(t.processes, func(p *twtest.Process) bool { return p.Cmd.Process.Pid == pid }) {
				total += float64(used) / ticksPerSecond
			}
		}
	}
	return total
}
