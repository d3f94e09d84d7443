//go:build unix

package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// freshMachine runs an sshd whose logins install beneath the folder "machine".
func (w *world) freshMachine() *twtest.SSHD {
	return twtest.StartSSHD(w.t, `SetEnv "`+strings.Join(w.fakeRoot("machine"), `" "`)+`"`)
}

func TestCreateRelay(t *testing.T) {
	w := emptyWorld(t)
	sshd := w.freshMachine()
	login := append([]string{"-o", "Port=" + itoa(sshd.Port)}, sshd.Options()...)
	// createRelay returns a command line that logs in to sshd. ssh takes the first value of an option, so args win.
	createRelay := func(args ...string) []string { return slices.Concat([]string{"create", "relay"}, args, login) }
	address := twtest.Local(w.relayPort)
	w.start("server", createRelay("127.0.0.1", "--address", address, "-o", "HostKeyAlias=another")...).
		Expect(1, "Host key verification failed")

	s := w.onTerminal("server", createRelay("--address", address)...)
	s.answer("How do you log in", "127.0.0.1\r")
	s.answer("shift+tab", "\r")
	s.answer("y Yes", "\r")
	s.answer("a relay?", "y")
	s.answer("join it with: tw serve", "")
	twtest.Contains(t, s.text(), "Copying tw", "Installing the service", "Waiting until it answers")
	w.serve("server")
	_, local := w.online("ann", twtest.Echo(t).Port)
	stop := twtest.Stream(t, local)
	twtest.Contains(t, w.tw(createRelay("127.0.0.1")...), "up to date") // The relay keeps the address that it has.
	twtest.Check(t, stop())

	w.serve("running", "--relay-listen", twtest.Local(twtest.FreePort()))
	joined := w.start("running", createRelay("127.0.0.1", "--address", address, "--server", "second")...).Expect(0)
	twtest.Contains(t, joined, "Joined relay")

	w.shell(w.fakeRoot("machine"), "systemctl stop tw-relay && rm -r machine/var").Expect(0)
	twtest.Contains(t, w.tw(createRelay("127.0.0.1", "--address", address)...), "Joined relay")
}

func TestRelayByCloudInit(t *testing.T) {
	w := emptyWorld(t)
	binary := twtest.Must(exec.LookPath("tw"))
	w.start("server", "create", "relay", "--print", "script").Expect(2, "--url")
	install := func(url string) *twtest.Process {
		var config struct{ Runcmd []string }
		text := w.tw("create", "relay", "--print", "cloud-init", "--address", twtest.Local(w.relayPort), "--url", url)
		twtest.Check(t, yaml.Unmarshal([]byte(text), &config))
		return w.shell(append(w.fakeRoot("machine"), "HOME=", "XDG_CONFIG_HOME="), config.Runcmd[0])
	}
	install("file:///bin/sh").Expect(1, "FAILED")
	install("file://"+binary).Expect(0, "tw create server")
	if !w.status("machine/var/lib/tw-relay", ipc.Relay).Ready {
		t.Error("no relay runs")
	}
}
