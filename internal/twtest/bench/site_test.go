package bench

import (
	"cmp"
	"net"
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

// serverName is the name under which a site's server joins its relay.
const serverName = "office"

// A site is a tw relay, and a server that has joined it.
type site struct {
	b    testing.TB
	path path

	// root is the folder in which commands run. It holds the state folders "relay", "server" and "client".
	root string

	// The relay listens on relayPort. The server reaches it at the address serverLeg, and users at userLeg.
	relayPort int
	serverLeg string
	userLeg   string

	// The commands for these state folders are those of the earlier release.
	old []string

	relay  *twtest.Process
	server *twtest.Process
}

func newSite(b testing.TB) *site { return twSetup{}.newSite(b, loopback) }

func (setup twSetup) newSite(b testing.TB, p path) *site {
	s := &site{b: b, path: p, root: b.TempDir(), relayPort: twtest.FreePort(), old: setup.old}
	s.startRelay()
	code := twtest.Must(codes.ParseJoin(s.run("relay", "create", "server", serverName)))
	s.serverLeg = p.serverLeg(b, s.relayPort)
	s.userLeg = p.userLeg(b, s.relayPort)
	code.Address = s.serverLeg

	args := []string{"serve", "--join", code.String(), setup.carrierFlag()}
	if setup.p2p {
		args = append(args, "--p2p")
	}
	s.server = s.startDaemon("server", ipc.Server, args...)
	return s
}

func (s *site) startRelay() {
	address := net.JoinHostPort(cmp.Or(s.path.relayIP, "127.0.0.1"), strconv.Itoa(s.relayPort))
	s.relay = s.startDaemon("relay", ipc.Relay, "relay", "--listen", address)
}

// start starts a command on the host that has the state folder dir.
func (s *site) start(dir string, cmd *exec.Cmd) *twtest.Process {
	if h, ok := s.path.hosts[dir]; ok {
		process := h.Start(cmd)
		s.b.Cleanup(func() { process.Stop() }) // The host may outlast the site.
		return process
	}
	return twtest.Start(s.b, cmd)
}

// startDaemon starts a role of tw with the state folder dir, and waits until it is ready. The process logs to a file,
// as under a service manager, because the benchmark would have to spend time on reading a pipe.
func (s *site) startDaemon(dir, role string, args ...string) *twtest.Process {
	cmd := s.command(dir, args...)
	log := twtest.Must(os.Create(filepath.Join(s.root, dir+".log")))
	defer log.Close()
	cmd.Stderr = log
	process := s.start(dir, cmd)
	twtest.Await(s.b, role, func() bool { return s.status(dir, role).Ready })
	return process
}

// run runs a tw command that must succeed, and returns its output.
func (s *site) run(dir string, args ...string) string {
	stdout := s.start(dir, s.command(dir, args...)).Expect(0)
	return strings.TrimSpace(stdout)
}

func (s *site) command(dir string, args ...string) *exec.Cmd {
	binary := os.Getenv("TW")
	if slices.Contains(s.old, dir) {
		binary = os.Getenv("OLD_TW")
	}
	if binary == "" {
		s.b.Skip("TW does not name the binary: run make bench")
	}
	cmd := exec.Command(binary, append([]string{"--dir", dir}, args...)...)
	cmd.Dir = s.root
	cmd.Env = append(os.Environ(), "TW_DASHBOARD=127.0.0.1:0")
	return cmd
}

// status returns the zero value while the role does not answer.
func (s *site) status(dir, role string) ipc.Status {
	status, _ := ipc.GetStatus.Call(s.b.Context(), filepath.Join(s.root, dir), role, ipc.None{})
	return status
}

// bundleFile returns the path to which tw create user writes that user's bundle.
func (s *site) bundleFile(user string) string {
	return filepath.Join(s.root, user+".tw")
}
