package twtest

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

// stopTimeout is how long a process has to exit after the SIGTERM at the end of its test.
const stopTimeout = 10 * time.Second

// maxLoggedStderr is how many bytes from the end of a process's stderr are shown when its test has failed.
const maxLoggedStderr = 2500

// A Process is a program that a test has started.
type Process struct {
	Cmd *exec.Cmd

	// Stdout and Stderr collect the output, unless Cmd sends it elsewhere.
	Stdout Buffer
	Stderr Buffer

	t      testing.TB
	exited chan struct{}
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
		_ = cmd.Wait() // Process.Wait reports the exit status.
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.terminate()
		p.checkStderr()
	})
	return p
}

// terminate ends the process and waits for it. A process that ignores SIGTERM fails the test.
func (p *Process) terminate() {
	p.Signal(syscall.SIGTERM)
	if p.exitsWithin(stopTimeout) {
		return
	}
	p.t.Errorf("%v ignored SIGTERM", p.Cmd.Args)

	// SIGQUIT makes a Go program print where its goroutines are stuck.
	p.Signal(syscall.SIGQUIT)
	if p.exitsWithin(time.Second) {
		return
	}
	p.Signal(os.Kill)
	<-p.exited
}

func (p *Process) exitsWithin(timeout time.Duration) bool {
	select {
	case <-p.exited:
		return true
	case <-time.After(timeout):
		return false
	}
}

// checkStderr fails the test if the process crashed or had a data race. If the test has failed for another reason,
// it logs the end of stderr.
func (p *Process) checkStderr() {
	stderr := p.Stderr.String()
	raced := strings.Contains(stderr, "DATA RACE")
	crashed := strings.Contains(stderr, "\ngoroutine ")
	if raced || crashed {
		p.t.Errorf("%v crashed or raced:\n%.20000s", p.Cmd.Args, stderr)
		return
	}
	if p.t.Failed() && stderr != "" {
		tail := stderr[max(0, len(stderr)-maxLoggedStderr):]
		p.t.Logf("%.120s:\n%s", strings.Join(p.Cmd.Args, " "), tail)
	}
}

// Signal sends a signal to the process, unless it has exited.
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

// Wait waits for the process to exit, and returns its exit status.
func (p *Process) Wait() int {
	p.t.Helper()
	if !p.exitsWithin(longTimeout()) {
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

// Expect waits for the process to exit, and returns its stdout. It ends the test unless the exit status is status
// and the process has written each of stderr to its standard error.
func (p *Process) Expect(status int, stderr ...string) string {
	p.t.Helper()
	if got := p.Wait(); got != status {
		p.t.Fatalf("%v exited with %d, not %d\n%s", p.Cmd.Args, got, status, p.Stdout.String())
	}
	Contains(p.t, p.Stderr.String(), stderr...)
	return p.Stdout.String()
}
