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

	"github.com/tw-tunnel/tw/internal/control"
	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/rig"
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
	rig.Check(w.t, os.MkdirAll(root+"/tools", 0o700))
	for program, script := range standIns {
		rig.Check(w.t, os.WriteFile(root+"/tools/"+program, []byte("#!/bin/sh\n"+script+"\n"), 0o700))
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
func (w *world) shell(env []string, line string) *rig.Process {
	cmd := exec.Command("sh", "-c", line)
	cmd.Dir, cmd.Env = w.root, env
	return rig.Start(w.t, cmd)
}

func TestServices(t *testing.T) {
	w, target, local := emptyWorld(t), rig.Echo(t).Port, rig.FreePort()
	env := w.fakeRoot("root")
	run := func(line string) string { t.Helper(); return w.shell(env, line).Expect(0) }
	ready := func(role, as string) {
		rig.Await(t, role, func() bool { return w.status("root/var/lib/tw-"+role, as).Ready })
	}
	run("tw service install relay --listen " + rig.Local(w.relayPort))
	ready("relay", control.Relay)
	run("tw create server office | tw service install serve --join -")
	ready("serve", control.Server)
	run("tw create user ann --port " + itoa(local) + ":" + itoa(target) + " && tw service install connect ann.tw")
	rig.Await(t, "the port", func() bool { return rig.Reaches(local) })
	w.shell(env, "TW_PASSPHRASE=x tw create user bob --port 9 --passphrase && tw service install connect bob.tw").Expect(1, "behind a passphrase")
	run("tw service stop serve")
	w.shell(env, "tw status").Expect(1, "tw-serve")
	run("tw service start serve")
	rig.Await(t, "the port", func() bool { return rig.Reaches(local) })

	units := rig.Must(filepath.Glob(w.path("root/etc/systemd/system/*")))
	verify := rig.Start(t, exec.Command(rig.Need(t, "systemd-analyze"), append([]string{"verify", "--man=no"}, units...)...))
	verify.Expect(0)
	rig.Lacks(t, verify.Stderr.String(), "tw-")
	rig.Lacks(t, rig.Read(t, units[2])+w.folderText("root/var/lib/tw-serve"), "twjoin")
	run("tw service uninstall connect")
	if _, err := os.Stat(units[0]); err == nil || rig.Reaches(local) {
		t.Error("the client is still there")
	}

	var plist struct {
		Arguments []string `xml:"dict>array>string"`
	}
	rig.Check(t, xml.Unmarshal([]byte(run("tw service install serve --print --system launchd")), &plist))
	rig.Contains(t, strings.Join(plist.Arguments, " "), "/tw serve --dir ")
	rig.Contains(t, run("tw service install relay --print --system windows"), `obj= NT SERVICE\tw-relay`, "restart/2000")
	w.shell(env, "tw service install server").Expect(2, "relay, serve, connect")
}

func TestReadinessReachesSystemd(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	name := "@tw-test-" + itoa(w.relayPort)
	socket := rig.Must(net.ListenPacket("unixgram", name))
	defer socket.Close()
	w.env = []string{"NOTIFY_SOCKET=" + name}
	w.start("server", "serve", "--join", w.code("office"))
	socket.SetDeadline(time.Now().Add(rig.Patience))
	for message := make([]byte, 1024); !strings.Contains(string(message), "READY=1"); {
		_, _, err := socket.ReadFrom(message)
		rig.Check(t, err)
	}
	if !w.status("server", control.Server).Ready {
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
	rig.Run(t, "cp", rig.Must(exec.LookPath("tw")), w.path("tw"))
	rig.Run(t, "chmod", "755", filepath.Dir(w.root), w.root, w.path("tw"))
	rig.Run(t, "install", "-d", "-m700", "-o"+itoa(nobody), w.path("server"))
	serve := func(args ...string) *rig.Process {
		cmd := w.command("server", append([]string{"serve"}, args...)...)
		cmd.Path, cmd.SysProcAttr = w.path("tw"), &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		return w.awaitReady(rig.Start(t, cmd), "server", control.Server)
	}
	serve("--join", w.code("office")).Stop()
	local := w.createUser("ann", rig.Echo(t).Port)[0]
	w.createUser("bob", 9)
	w.tw("revoke", "user", "bob", "--yes")
	w.tw("export", "ssh-ca")
	rig.Lacks(t, rig.Run(t, "find", w.path("server"), "-user", "root"), "server")
	serve()
	w.connect("ann")
	stop := rig.Stream(t, local)

	before := rig.Read(t, w.keysFile())
	rig.Check(t, os.Chmod(w.path("server"), 0o500))
	edit := w.command("server", "edit", "user", "ann", "--add-port", "9")
	edit.Path, edit.SysProcAttr = w.path("tw"), &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	rig.Start(t, edit).Expect(1, "authorized_keys: permission denied")
	if rig.Check(t, stop()); rig.Read(t, w.keysFile()) != before {
		t.Error("a read-only folder has changed")
	}
}

func TestSudoLendsAServiceNoRights(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("it takes root to give a folder to another account")
	}
	const dir = "var/lib/tw-serve"
	w := emptyWorld(t)
	w.serve(dir, "--relay-listen", rig.Local(w.relayPort)).Stop()
	rig.Run(t, "chown", "-R", "65534:65534", w.path(dir))
	rig.Run(t, "chmod", "755", filepath.Dir(w.root), w.root, w.path("var"), w.path("var/lib"))
	rig.Check(t, os.Mkdir(w.path("roots"), 0o700))
	rig.Write(t, w.path("roots/key.pub"), keypair.Text(newKey().PublicKey()))
	rig.Write(t, w.path("roots/team.csv"), "name,ports\nbob,9\n")
	sudo := func(line string) *rig.Process {
		return w.shell(append(os.Environ(), "TW_ROOT="+w.root), "cd roots && "+line)
	}
	sudo("tw create user ann --port 9 --key key.pub && tw create users --from team.csv --out team && tw backup all && ls ann.tw team/bob.tw").Expect(0)
	rig.Lacks(t, rig.Run(t, "find", w.path(dir), "-user", "root"), dir)

	rig.Write(t, w.path("roots/secret"), "root's own\n")
	rig.Run(t, "ln", "-sf", w.path("roots/secret"), w.path(dir, "authorized_keys"))
	sudo("tw create user cy --port 9").Expect(1, "permission denied")
	sudo("tw backup again").Expect(1, "permission denied")
	if rig.Read(t, w.path("roots/secret")) != "root's own\n" {
		t.Error("a link in the service's folder had root change a file")
	}
}

// freshMachine runs an sshd whose logins install beneath the folder "machine".
func (w *world) freshMachine() *rig.SSHD {
	return rig.StartSSHD(w.t, `SetEnv "`+strings.Join(w.fakeRoot("machine"), `" "`)+`"`)
}

func TestCreateRelay(t *testing.T) {
	w := emptyWorld(t)
	sshd := w.freshMachine()
	args := append([]string{"create", "relay", "--address", rig.Local(w.relayPort), "-o", "Port=" + itoa(sshd.Port)}, sshd.Options()...)
	stranger := append([]string{"create", "relay", "127.0.0.1", "-o", "HostKeyAlias=another"}, args[2:]...)
	w.start("server", stranger...).Expect(1, "Host key verification failed")

	s := w.onTerminal("server", args...)
	s.answer("How do you log in", "127.0.0.1\r")
	s.answer("shift+tab", "\r")
	s.answer("y Yes", "\r")
	s.answer("a relay?", "y")
	s.answer("join it with: tw serve", "")
	rig.Contains(t, s.text(), "Copying tw", "Installing the service", "Waiting until it answers")
	w.serve("server")
	_, local := w.online("ann", rig.Echo(t).Port)
	stop := rig.Stream(t, local)
	rig.Contains(t, w.tw(append([]string{"create", "relay", "127.0.0.1"}, args[4:]...)...), "up to date") // with the address that it has
	rig.Check(t, stop())

	w.serve("running", "--relay-listen", rig.Local(rig.FreePort()))
	rig.Contains(t, w.start("running", append(args, "127.0.0.1", "--server", "second")...).Expect(0), "Joined relay")

	w.shell(w.fakeRoot("machine"), "systemctl stop tw-relay && rm -r machine/var").Expect(0)
	rig.Contains(t, w.tw(append(args, "127.0.0.1")...), "Joined relay")
}

func TestRelayByCloudInit(t *testing.T) {
	w := emptyWorld(t)
	binary := rig.Must(exec.LookPath("tw"))
	w.start("server", "create", "relay", "--print", "script").Expect(2, "--url")
	install := func(url string) *rig.Process {
		var config struct{ Runcmd []string }
		text := w.tw("create", "relay", "--print", "cloud-init", "--address", rig.Local(w.relayPort), "--url", url)
		rig.Check(t, yaml.Unmarshal([]byte(text), &config))
		return w.shell(append(w.fakeRoot("machine"), "HOME=", "XDG_CONFIG_HOME="), config.Runcmd[0])
	}
	install("file:///bin/sh").Expect(1, "FAILED")
	install("file://"+binary).Expect(0, "tw create server")
	if !w.status("machine/var/lib/tw-relay", control.Relay).Ready {
		t.Error("no relay runs")
	}
}

func TestAServiceWithABadCodeKeepsFailing(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	rig.Check(t, leaveCode(w.path("server"), w.code("office")))
	w.code("office")
	for range 2 {
		w.start("server", "serve").Expect(1, "does not know this server")
	}
}
