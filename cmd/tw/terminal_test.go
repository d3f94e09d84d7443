//go:build unix

package main

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/charmbracelet/x/ansi"
	"github.com/creack/pty"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// A screen is a command on a pseudo-terminal of 80 columns.
type screen struct {
	*twtest.Process
	t      *testing.T
	keys   *os.File
	output twtest.Buffer
	seen   int // seen is how many bytes of output earlier answers have consumed.
}

// onTerminal starts tw on a new pseudo-terminal.
func (w *world) onTerminal(dir string, args ...string) *screen {
	keys, tty, err := pty.Open()
	twtest.Check(w.t, err)
	defer tty.Close()
	w.t.Cleanup(func() { keys.Close() })
	twtest.Check(w.t, pty.Setsize(keys, &pty.Winsize{Cols: 80, Rows: 24}))
	cmd := w.command(dir, args...)
	cmd.Env = append(cmd.Env, "TERM=xterm")
	cmd.Stdin = tty
	cmd.Stdout = tty
	cmd.Stderr = tty
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	s := &screen{Process: twtest.Start(w.t, cmd), t: w.t, keys: keys}
	go io.Copy(&s.output, keys)
	w.t.Cleanup(func() {
		if w.t.Failed() {
			w.t.Log(s.text())
		}
	})
	return s
}

func (s *screen) text() string { return ansi.Strip(s.output.String()) }

// answer waits for new text that has prompt, and then types.
func (s *screen) answer(prompt, keys string) {
	s.t.Helper()
	twtest.Await(s.t, prompt, func() bool { return strings.Contains(ansi.Strip(s.output.String()[s.seen:]), prompt) })
	s.seen = len(s.output.String())
	io.WriteString(s.keys, keys)
}

const (
	ctrlC     = "\x03"
	clearLine = "\x15" // Ctrl-U
)

func TestWizard(t *testing.T) {
	w := newWorld(t)
	w.createUser("taken", discardPort)
	target := twtest.Echo(t).Port
	local := twtest.FreePort()

	s := w.onTerminal("server", "create", "user")
	s.answer("Who is this for?", "../x\r")
	s.answer("not a valid name", clearLine+"taken\r")
	s.answer("exists already", clearLine+"ann\r")
	s.answer("Space picks one", "\r")
	s.answer("submit", "70000\r")
	s.answer("1 to 65535", clearLine+itoa(target)+"\r")
	s.answer("Local port for", itoa(local)+"\r")
	s.answer("access end", "03/04/2099\r")
	s.answer("ambiguous", clearLine+"2099-03-04\r")
	s.answer("> An invite", "j")
	s.answer("A bundle", "\r")
	s.answer("Change an answer", "")
	twtest.Contains(t, s.text(), fmt.Sprintf("localhost:%d leads to %d", local, target), "2099-03-04")
	twtest.Lacks(t, w.keys(), "ann")
	io.WriteString(s.keys, "\r")
	s.answer("tw connect ann.tw", "")
	s.Expect(0)
	twtest.Contains(t, w.keyLine("ann"), `expiry-time="20990`)
	w.connect("ann")
	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))

	before := w.keys()
	s = w.onTerminal("server", "create", "user", "bob")
	s.answer("Who is this for?", ctrlC)
	s.Expect(1)
	s = w.onTerminal("server", "create", "user", "bob")
	s.answer("Who is this for?", "")
	s.Signal(syscall.SIGTERM)
	s.Expect(1)
	s = w.onTerminal("server", "revoke", "user", "ann")
	s.answer("Revoke user ann?", "\r")
	s.Expect(1)
	if w.keys() != before {
		t.Error("a cancelled form changed the key file")
	}
	s = w.onTerminal("server", "revoke", "user", "ann")
	s.answer("Revoke user ann?", "y")
	s.Expect(0)
	twtest.Lacks(t, w.keys(), "ann@tw")
}

func TestRelayOffersACodeOnATerminal(t *testing.T) {
	w := emptyWorld(t)
	s := w.onTerminal("relay", "relay", "--listen", twtest.Local(w.relayPort))
	s.answer("relay listening", "")
	w.serve("server", "--join", regexp.MustCompile(`twjoin\S+`).FindString(s.text()))
	s.Stop()

	s = w.onTerminal("relay", "relay", "--listen", twtest.Local(w.relayPort))
	s.answer("server linked", "")
	twtest.Lacks(t, s.text(), "twjoin")
}

func TestDemo(t *testing.T) {
	t.Parallel()
	web := t.TempDir() + "/demoweb"
	twtest.Run(t, "go", "build", "-o", web, "../../packaging/demoweb")
	demo := twtest.Start(t, exec.Command("sh", "../../packaging/demo.sh", twtest.Need(t, "tw"), web))
	demo.Stdout.Await(t, "/login?")
	twtest.Contains(t, demo.Stdout.String(), "Hello from the protected host.", "forward denied")
	demo.Stop()
}

func TestLinksOnATerminal(t *testing.T) {
	w := emptyWorld(t)
	w.onTerminal("server", "serve", "--relay-listen", "127.0.0.1:0").answer("/login?code=", "")
	w.dashboardURL()
	twtest.Check(t, os.WriteFile(w.path("browser"), []byte("#!/bin/sh\necho $1 >opened\n"), 0o700))
	w.env = []string{"BROWSER=" + w.path("browser")}
	w.tw("dashboard")
	s := w.onTerminal("server", "dashboard")
	s.answer("Opening it", "")
	twtest.Await(t, "the browser", func() bool {
		opened, _ := os.ReadFile(w.path("opened"))
		return len(opened) > 0 && strings.Contains(s.text(), strings.TrimSpace(string(opened)))
	})
}

func TestLeaseWizard(t *testing.T) {
	w := newDoorWorld(t)
	s := w.onTerminal("server", "create", "lease", "--out", "vendor.tw")
	s.answer("Who is this for?", "vendor\r")
	s.answer("Space picks one", "\r")
	s.answer("next", "22\r")
	s.answer("What is the job?", "pump\r")
	s.answer("y Yes", "\r")
	s.answer("submit", "x\r")
	s.answer("Local port for", "\r")
	s.answer("access end", "\r")
	s.answer("Doors    ssh", "\r")
	s.answer("ssh -J", "")
	s.Expect(0)
	twtest.Contains(t, w.tw("list", "leases"), "vendor", "pump", "ssh", "ends in")
}
