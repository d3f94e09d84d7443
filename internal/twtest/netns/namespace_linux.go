package netns

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// threadNamespace names the network namespace of the thread that opens it.
const threadNamespace = "/proc/thread-self/ns/net"

// A Namespace is a network namespace. Only an open file and what runs in it keep it alive.
type Namespace struct {
	t    testing.TB
	file *os.File
}

// New returns a namespace that has only loopback. It skips the test if this account may not make one.
func New(t testing.TB) *Namespace {
	t.Helper()
	twtest.Need(t, "ip")
	file, err := create()
	if errors.Is(err, os.ErrPermission) {
		t.Skip("this account may not make network namespaces")
	}
	twtest.Check(t, err)
	t.Cleanup(func() { file.Close() })
	n := &Namespace{t: t, file: file}
	n.Sysctl("ipv6/conf/default/accept_dad", "0") // An address can be used at once.
	n.Run("ip link set lo up")
	return n
}

func create() (*os.File, error) {
	defer borrowThread()()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return nil, err
	}
	return os.Open(threadNamespace)
}

// borrowThread ties the goroutine to its thread. The function restore puts that back in its namespace, and unties it.
func borrowThread() (restore func()) {
	runtime.LockOSThread()
	home := twtest.Must(os.Open(threadNamespace))
	return func() {
		defer home.Close()
		now := twtest.Must(os.Stat(threadNamespace))
		if !os.SameFile(now, twtest.Must(home.Stat())) {
			twtest.Must(0, unix.Setns(int(home.Fd()), unix.CLONE_NEWNET))
		}
		runtime.UnlockOSThread()
	}
}

// Do calls f in the namespace. The sockets that f opens stay there, but the goroutines that it starts run outside. So f must
// dial an IP address, and not a name.
func (n *Namespace) Do(f func()) {
	n.t.Helper()
	defer borrowThread()()
	twtest.Check(n.t, unix.Setns(int(n.file.Fd()), unix.CLONE_NEWNET))
	f()
}

// Start is [twtest.Start] in the namespace. The process is killed if the test's process dies.
func (n *Namespace) Start(cmd *exec.Cmd) *twtest.Process {
	n.t.Helper()
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &unix.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = unix.SIGKILL

	// The kernel sends that signal when the parent's thread ends, so a goroutine keeps the thread until the process has stopped.
	stopped := make(chan struct{})
	n.t.Cleanup(func() { close(stopped) })
	started := make(chan *twtest.Process)
	go func() {
		defer close(started)
		n.Do(func() {
			started <- twtest.Start(n.t, cmd)
			<-stopped
		})
	}()
	p := <-started
	if p == nil {
		n.t.FailNow()
	}
	return p
}

// run runs a short command that must succeed, and returns its stdout.
func (n *Namespace) run(cmd *exec.Cmd) string {
	n.t.Helper()
	var p *twtest.Process
	n.Do(func() { p = twtest.Start(n.t, cmd) })
	return p.Expect(0)
}

// Run runs a shell script that must succeed, and returns its stdout.
func (n *Namespace) Run(script string) string {
	n.t.Helper()
	return n.run(exec.Command("sh", "-ec", "PATH=$PATH:/usr/sbin\n"+script))
}

// Nft applies nftables commands, all at once.
func (n *Namespace) Nft(commands string) {
	n.t.Helper()
	cmd := exec.Command(twtest.Need(n.t, "nft"), "-f", "-")
	cmd.Stdin = strings.NewReader(commands + "\n")
	n.run(cmd)
}

// Sysctl changes a setting, which is named by its path under /proc/sys/net.
func (n *Namespace) Sysctl(name, value string) {
	n.t.Helper()
	n.Do(func() { twtest.Check(n.t, os.WriteFile("/proc/sys/net/"+name, []byte(value), 0)) })
}

// Bytes returns how much a device has received and sent together.
func (n *Namespace) Bytes(device string) int64 {
	n.t.Helper()
	const receivedColumn = 0
	const sentColumn = 8
	var table string
	n.Do(func() { table = twtest.Read(n.t, "/proc/thread-self/net/dev") })
	for line := range strings.Lines(table) {
		row, found := strings.CutPrefix(strings.TrimSpace(line), device+":")
		if !found {
			continue
		}
		columns := strings.Fields(row)
		received := twtest.Must(strconv.ParseInt(columns[receivedColumn], 10, 64))
		sent := twtest.Must(strconv.ParseInt(columns[sentColumn], 10, 64))
		return received + sent
	}
	n.t.Fatalf("there is no device %s", device)
	return 0
}

// Path names the namespace for other programs, as in "ip link set DEVICE netns PATH".
func (n *Namespace) Path() string {
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), n.file.Fd())
}

// Connect joins two namespaces with a veth, whose ends get these names. Both are up, and have no address yet.
func Connect(a *Namespace, deviceInA string, b *Namespace, deviceInB string) {
	a.t.Helper()
	a.Run(fmt.Sprintf("ip link add name %s up type veth peer name %s netns %s", deviceInA, deviceInB, b.Path()))
	b.Run("ip link set dev " + deviceInB + " up")
}
