//go:build unix

package main

import (
	"encoding/xml"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// No test may touch this machine's accounts or services. These stand in for the programs that would: systemctl
// runs a unit's own ExecStart, and systemd-analyze checks the rest.
var standIns = map[string]string{
	"useradd": `echo "$@" >>"$TW_ROOT/accounts"`,
	"sudo":    `[ "$1" != -n ] || shift; exec "$@"`,
	"systemctl": `for name; do :; done
case $1 in stop | restart | disable)
	if pid=$(cat "$TW_ROOT/$name.pid" 2>/dev/null); then
		kill "$pid"; rm "$TW_ROOT/$name.pid"; flock "$TW_ROOT/$name.log" true
	fi
esac
case $1 in start | restart)
	exec 3>>"$TW_ROOT/$name.log"; flock 3
	$(sed -n 's/^ExecStart=//p' "$TW_ROOT/etc/systemd/system/$name.service") </dev/null >&3 2>&3 &
	echo $! >"$TW_ROOT/$name.pid"
esac`,
}

// fakeRoot returns the variables with which services are installed beneath the folder name.
func (w *world) fakeRoot(name string) []string {
	root := w.path(name)
	twtest.Check(w.t, os.MkdirAll(root+"/tools", 0o700))
	for program, script := range standIns {
		twtest.Check(w.t, os.WriteFile(root+"/tools/"+program, []byte("#!/bin/sh\n"+script+"\n"), 0o700))
	}
	env := []string{
		"TW_ROOT=" + root, "PATH=" + root + "/tools:" + os.Getenv("PATH"), "TW_DASHBOARD=127.0.0.1:0",
		"HOME=" + root, "XDG_CONFIG_HOME=" + root, "GORACE=" + os.Getenv("GORACE"),
	}
	w.t.Cleanup(func() {
		for _, role := range roles {
			stop := exec.Command(root+"/tools/systemctl", "stop", "tw-"+role)
			stop.Env = env
			stop.Run()
		}
	})
	return env
}

// shell runs a line as an operator would type it, with no --dir.
func (w *world) shell(env []string, line string) *twtest.Process {
	cmd := exec.Command("sh", "-c", line)
	cmd.Dir, cmd.Env = w.root, env
	return twtest.Start(w.t, cmd)
}

func TestServices(t *testing.T) {
	w, target, local := emptyWorld(t), twtest.Echo(t).Port, twtest.FreePort()
	env := w.fakeRoot("root")
	run := func(line string) string { t.Helper(); return w.shell(env, line).Expect(0) }
	ready := func(role, as string) {
		twtest.Await(t, role, func() bool { return w.status("root/var/lib/tw-"+role, as).Ready })
	}
	run("tw service install relay --listen " + twtest.Local(w.relayPort))
	ready("relay", ipc.Relay)
	run("tw create server office | tw service install serve --join -")
	ready("serve", ipc.Server)
	run("tw create user ann --port " + itoa(local) + ":" + itoa(target) + " && tw service install connect ann.tw")
	twtest.Await(t, "the port", func() bool { return twtest.Reaches(local) })
	w.shell(env, "TW_PASSPHRASE=x tw create user bob --port 9 --passphrase && tw service install connect bob.tw").Expect(1, "behind a passphrase")
	run("tw service stop serve")
	w.shell(env, "tw status").Expect(1, "tw-serve")
	run("tw service start serve")
	twtest.Await(t, "the port", func() bool { return twtest.Reaches(local) })

	units := twtest.Must(filepath.Glob(w.path("root/etc/systemd/system/*")))
	verify := twtest.Start(t, exec.Command(twtest.Need(t, "systemd-analyze"), append([]string{"verify", "--man=no"}, units...)...))
	verify.Expect(0)
	twtest.Lacks(t, verify.Stderr.String(), "tw-")
	twtest.Lacks(t, twtest.Read(t, units[2])+w.folderText("root/var/lib/tw-serve"), "twjoin")
	run("tw service uninstall connect")
	if _, err := os.Stat(units[0]); err == nil || twtest.Reaches(local) {
		t.Error("the client is still there")
	}

	var plist struct {
		Arguments []string `xml:"dict>array>string"`
	}
	twtest.Check(t, xml.Unmarshal([]byte(run("tw service install serve --print --system launchd")), &plist))
	twtest.Contains(t, strings.Join(plist.Arguments, " "), "/tw serve --dir ")
	twtest.Contains(t, run("tw service install relay --print --system windows"), `obj= NT SERVICE\tw-relay`, "restart/2000")
	w.shell(env, "tw service install server").Expect(2, "relay, serve, connect")
}

func TestReadinessReachesSystemd(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	name := "@tw-test-" + itoa(w.relayPort)
	socket := twtest.Must(net.ListenPacket("unixgram", name))
	defer socket.Close()
	w.env = []string{"NOTIFY_SOCKET=" + name}
	w.start("server", "serve", "--join", w.code("office"))
	socket.SetDeadline(time.Now().Add(twtest.Timeout))
	for message := make([]byte, 1024); !strings.Contains(string(message), "READY=1"); {
		_, _, err := socket.ReadFrom(message)
		twtest.Check(t, err)
	}
	if !w.status("server", ipc.Server).Ready {
		t.Error("it said so too early")
	}
}

func TestSudoLeavesFilesThatTheServiceCanRead(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("it takes root to run the server under another account")
	}
	const nobody = 65534
	w := emptyWorld(t)
	w.startRelay()
	twtest.Run(t, "cp", twtest.Must(exec.LookPath("tw")), w.path("tw"))
	twtest.Run(t, "chmod", "755", filepath.Dir(w.root), w.root, w.path("tw"))
	twtest.Run(t, "install", "-d", "-m700", "-o"+itoa(nobody), w.path("server"))
	serve := func(args ...string) *twtest.Process {
		cmd := w.command("server", append([]string{"serve"}, args...)...)
		cmd.Path, cmd.SysProcAttr = w.path("tw"), &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		return w.awaitReady(twtest.Start(t, cmd), "server", ipc.Server)
	}
	serve("--join", w.code("office")).Stop()
	local := w.createUser("ann", twtest.Echo(t).Port)[0]
	w.createUser("bob", 9)
	w.tw("revoke", "user", "bob", "--yes")
	w.tw("export", "ssh-ca")
	twtest.Lacks(t, twtest.Run(t, "find", w.path("server"), "-user", "root"), "server")
	serve()
	w.connect("ann")
	stop := twtest.Stream(t, local)

	before := twtest.Read(t, w.keysFile())
	twtest.Check(t, os.Chmod(w.path("server"), 0o500))
	edit := w.command("server", "edit", "user", "ann", "--add-port", "9")
	edit.Path, edit.SysProcAttr = w.path("tw"), &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	twtest.Start(t, edit).Expect(1, "authorized_keys: permission denied")
	if twtest.Check(t, stop()); twtest.Read(t, w.keysFile()) != before {
		t.Error("a read-only folder has changed")
	}
}

func TestSudoLendsAServiceNoRights(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("it takes root to give a folder to another account")
	}
	const dir = "var/lib/tw-serve"
	w := emptyWorld(t)
	w.serve(dir, "--relay-listen", twtest.Local(w.relayPort)).Stop()
	twtest.Run(t, "chown", "-R", "65534:65534", w.path(dir))
	twtest.Run(t, "chmod", "755", filepath.Dir(w.root), w.root, w.path("var"), w.path("var/lib"))
	twtest.Check(t, os.Mkdir(w.path("roots"), 0o700))
	twtest.Write(t, w.path("roots/key.pub"), sshkey.Text(newKey().PublicKey()))
	twtest.Write(t, w.path("roots/team.csv"), "name,ports\nbob,9\n")
	sudo := func(line string) *twtest.Process {
		return w.shell(append(os.Environ(), "TW_ROOT="+w.root), "cd roots && "+line)
	}
	sudo("tw create user ann --port 9 --key key.pub && tw create users --from team.csv --out team && tw backup all && ls ann.tw team/bob.tw").Expect(0)
	twtest.Lacks(t, twtest.Run(t, "find", w.path(dir), "-user", "root"), dir)

	twtest.Write(t, w.path("roots/secret"), "root's own\n")
	twtest.Run(t, "ln", "-sf", w.path("roots/secret"), w.path(dir, "authorized_keys"))
	sudo("tw create user cy --port 9").Expect(1, "permission denied")
	sudo("tw backup again").Expect(1, "permission denied")
	if twtest.Read(t, w.path("roots/secret")) != "root's own\n" {
		t.Error("a link in the service's folder had root change a file")
	}
}

// freshMachine runs an sshd whose logins install beneath the folder "machine".
func (w *world) freshMachine() *twtest.SSHD {
	return twtest.StartSSHD(w.t, `SetEnv "`+strings.Join(w.fakeRoot("machine"), `" "`)+`"`)
}

func TestCreateRelay(t *testing.T) {
	w := emptyWorld(t)
	sshd := w.freshMachine()
	args := append([]string{"create", "relay", "--address", twtest.Local(w.relayPort), "-o", "Port=" + itoa(sshd.Port)}, sshd.Options()...)
	stranger := append([]string{"create", "relay", "127.0.0.1", "-o", "HostKeyAlias=another"}, args[2:]...)
	w.start("server", stranger...).Expect(1, "Host key verification failed")

	s := w.onTerminal("server", args...)
	s.answer("How do you log in", "127.0.0.1\r")
	s.answer("shift+tab", "\r")
	s.answer("y Yes", "\r")
	s.answer("a relay?", "y")
	s.answer("join it with: tw serve", "")
	twtest.Contains(t, s.text(), "Copying tw", "Installing the service", "Waiting until it answers")
	w.serve("server")
	_, local := w.online("ann", twtest.Echo(t).Port)
	stop := twtest.Stream(t, local)
	twtest.Contains(t, w.tw(append([]string{"create", "relay", "127.0.0.1"}, args[4:]...)...), "up to date") // with the address that it has
	twtest.Check(t, stop())

	w.serve("running", "--relay-listen", twtest.Local(twtest.FreePort()))
	twtest.Contains(t, w.start("running", append(args, "127.0.0.1", "--server", "second")...).Expect(0), "Joined relay")

	w.shell(w.fakeRoot("machine"), "systemctl stop tw-relay && rm -r machine/var").Expect(0)
	twtest.Contains(t, w.tw(append(args, "127.0.0.1")...), "Joined relay")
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

func TestAServiceWithABadCodeKeepsFailing(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	twtest.Check(t, leaveCode(w.path("server"), w.code("office")))
	w.code("office")
	for range 2 {
		w.start("server", "serve").Expect(1, "does not know this server")
	}
}
