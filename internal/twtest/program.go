package twtest

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Need returns the path of an outside program. Where it is missing, the test is skipped, or fails if CI=true.
func Need(t testing.TB, program string) string {
	t.Helper()
	if path, err := exec.LookPath(program); err == nil {
		return path
	}
	for _, dir := range []string{"/usr/sbin", "/usr/lib/postgresql/*/bin"} {
		if found, _ := filepath.Glob(filepath.Join(dir, program)); len(found) > 0 {
			return found[len(found)-1]
		}
	}
	Missing(t, program+" is not installed")
	return ""
}

// Missing skips a test that cannot run on this machine, or fails it if CI=true.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// A Process is a program that a test has started.
type Process struct {
	Cmd            *exec.Cmd
	Stdout, Stderr Buffer
	t              testing.TB
	exited         chan struct{}
}

// Start runs cmd until the test ends, and shows its stderr if the test fails.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: cmd, t: t, exited: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.Stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.Stderr
	}
	cmd.WaitDelay = time.Second
	Check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // Wait reports the status
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Signal(syscall.SIGTERM)
		select {
		case <-p.exited:
		case <-time.After(10 * time.Second):
			t.Errorf("%v ignored SIGTERM", cmd.Args)
			p.Signal(syscall.SIGQUIT)
			time.AfterFunc(time.Second, func() { p.Signal(os.Kill) })
			<-p.exited
		}
		stderr := p.Stderr.String()
		if strings.Contains(stderr, "DATA RACE") || strings.Contains(stderr, "\ngoroutine ") {
			t.Errorf("%v crashed or raced:\n%.20000s", cmd.Args, stderr)
		} else if t.Failed() && stderr != "" {
			t.Logf("%.120s:\n%s", strings.Join(cmd.Args, " "), stderr[max(0, len(stderr)-2500):])
		}
	})
	return p
}

// Signal signals the process, if it is still there.
func (p *Process) Signal(sig os.Signal) { _ = p.Cmd.Process.Signal(sig) }

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Wait returns the exit status.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(time.Duration(Size(2, 30)) * Timeout):
		p.t.Fatalf("%v did not exit", p.Cmd.Args)
	}
	return p.Cmd.ProcessState.ExitCode()
}

// Kill ends the process as kill -9 does.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	p.Wait()
}

// Stop sends SIGTERM, and fails the test unless the process exits with 0.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.Expect(0)
}

// Expect waits for the process to exit with status and with each of stderr said, and returns its stdout.
func (p *Process) Expect(status int, stderr ...string) string {
	p.t.Helper()
	if got := p.Wait(); got != status {
		p.t.Fatalf("%v exited with %d, not %d\n%s", p.Cmd.Args, got, status, p.Stdout.String())
	}
	Contains(p.t, p.Stderr.String(), stderr...)
	return p.Stdout.String()
}

// Run runs an outside program that must succeed, and returns its stdout.
func Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	return Start(t, exec.Command(Need(t, program), args...)).Expect(0)
}

// AwaitPort waits until something accepts connections on a loopback port.
func AwaitPort(t testing.TB, port int) {
	t.Helper()
	Await(t, "port "+Local(port), func() bool {
		conn, err := net.Dial("tcp", Local(port))
		return err == nil && conn.Close() == nil
	})
}
