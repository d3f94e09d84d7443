package main

import (
	"fmt"
	"io"
	"net"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestLimitsOfAUser(t *testing.T) {
	w := builtInWorld(t)
	w.createUser("ann", discardPort)
	w.tw("create", "user", "bob", "--port", "9", "--rate", "2.5MB/s", "--max-sessions", "3")
	twtest.Contains(t, w.tw("show", "user", "bob"), "20Mbit", "Max sessions")
	twtest.Contains(t, w.tw("show", "user", "bob", "--json"), `"20Mbit"`, `"max_sessions"`)
	twtest.Contains(t, w.tw("edit", "user", "bob", "--rate", "none"), ":9; max sessions 3.")
	w.tw("edit", "user", "bob", "--max-sessions", "none")
	twtest.Lacks(t, w.tw("show", "user", "bob", "--json"), "rate", "max_sessions")
	w.start("server", "edit", "user", "bob", "--rate", "20MB").Expect(2, "bits or in bytes", "20Mbit")

	w.tw("edit", "user", "ann", "--max-sessions", "1")
	w.connect("ann")
	second := w.start("second", "connect", "ann.tw", "--port", itoa(twtest.FreePort())+":9")
	second.Stderr.Await(t, "as many sessions as the server allows one user")
}

// peakMemory returns the most that a process has had resident, in MiB.
func peakMemory(t *testing.T, p *twtest.Process) int {
	status := twtest.Read(t, fmt.Sprintf("/proc/%d/status", p.Cmd.Process.Pid))
	return twtest.Must(strconv.Atoi(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(status)[1])) >> 10
}

// A flood writes to connections until they fail, and counts the bytes.
type flood struct {
	sent  atomic.Int64
	block [64 << 10]byte
}

func (f *flood) into(conn *net.TCPConn) {
	conn.SetWriteBuffer(len(f.block)) // The machine's sockets would otherwise take gigabytes.
	for {
		n, err := conn.Write(f.block[:])
		f.sent.Add(int64(n))
		if err != nil {
			return
		}
	}
}

// awaitStandstill returns once nothing has been sent for longer than the server waits before it cuts an upload.
func (f *flood) awaitStandstill() {
	for last := int64(-1); last != f.sent.Load(); time.Sleep(7 * time.Second) {
		last = f.sent.Load()
	}
}

func TestStalledForwardsKeepTheServerSmall(t *testing.T) {
	if runtime.GOOS != "linux" || twtest.Size(0, 1) == 0 {
		t.Skip("it runs in make soak, on Linux")
	}
	const (
		forwards = 200
		limit    = 256
	)
	for name, c := range map[string]struct {
		sessions  int
		stockSSH  bool
		downloads bool
		killed    bool // The clients die in mid-transfer, so that their sessions wait.
	}{
		"uploads":             {sessions: 1},
		"uploads by ssh":      {sessions: 1, stockSSH: true},
		"uploads in sessions": {sessions: 40},
		"downloads":           {sessions: 1, downloads: true},
		"downloads by ssh":    {sessions: 1, downloads: true, stockSSH: true},
		"downloads that wait": {sessions: 40, downloads: true, killed: true},
	} {
		t.Run(name, func(t *testing.T) {
			sshPort := twtest.FreePort()
			w := emptyWorld(t)
			w.server = w.serve("server", "--relay-listen", twtest.Local(w.relayPort), "--ssh-listen", twtest.Local(sshPort))
			var f flood
			echo := twtest.Echo(t).Port
			stalled := twtest.Serve(t, func(conn *net.TCPConn) {
				if c.downloads {
					f.into(conn)
				}
				<-t.Context().Done()
			}).Port
			w.createUser("ann", echo, stalled)
			_, bob := w.online("bob", echo)

			var clients []*twtest.Process
			var toEcho, toStalled []int
			for i := range c.sessions {
				toEcho = append(toEcho, twtest.FreePort())
				toStalled = append(toStalled, twtest.FreePort())
				cmd := w.command("ann"+itoa(i), "connect", "ann.tw",
					"--port", fmt.Sprintf("%d:%d", toEcho[i], echo), "--port", fmt.Sprintf("%d:%d", toStalled[i], stalled))
				if c.stockSSH {
					cmd = exec.Command(twtest.Need(t, "ssh"), append(w.openSSHOptions("ann", sshPort), "-N", "127.0.0.1",
						"-L", itoa(toEcho[i])+":"+twtest.Local(echo), "-L", itoa(toStalled[i])+":"+twtest.Local(stalled))...)
				}
				clients = append(clients, twtest.Start(t, cmd))
				twtest.Await(t, "the session", func() bool { return twtest.Reaches(toEcho[i]) })
			}
			open := twtest.Dial(t, toEcho[0])
			for i := range forwards {
				conn := twtest.Dial(t, toStalled[i%c.sessions])
				if !c.downloads {
					go f.into(conn)
				} else if c.killed {
					go io.Copy(io.Discard, conn)
				}
			}
			if c.killed {
				twtest.Await(t, "the windows to grow", func() bool { return f.sent.Load() > 2<<30 })
				for _, client := range clients[1:] {
					client.Signal(syscall.SIGKILL)
				}
			} else {
				f.awaitStandstill()
			}

			twtest.Check(t, twtest.EchoAll(open, twtest.Noise(1, 16<<20)))
			twtest.Check(t, twtest.EchoAll(twtest.Dial(t, toEcho[0]), twtest.Noise(2, 16<<20)))
			twtest.Check(t, twtest.EchoAll(twtest.Dial(t, bob), twtest.Noise(3, 16<<20)))
			peak := peakMemory(t, w.server)
			t.Logf("the server's peak is %d MiB, with %d MiB sent", peak, f.sent.Load()>>20)
			if peak >= limit {
				t.Errorf("that is not under %d MiB", limit)
			}
		})
	}
}
