//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestSudoLeavesFilesThatTheServiceCanRead(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("it takes root to run the server under another account")
	}
	w := emptyWorld(t)
	w.startRelay()
	twtest.Run(t, "cp", twtest.Must(exec.LookPath("tw")), w.path("tw"))
	twtest.Run(t, "chmod", "755", filepath.Dir(w.root), w.root, w.path("tw"))
	twtest.Run(t, "install", "-d", "-m700", "-o65534", w.path("server"))
	asNobody := func(args ...string) *twtest.Process {
		const nobody = 65534
		cmd := w.command("server", args...)
		cmd.Path = w.path("tw")
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		return twtest.Start(t, cmd)
	}
	w.awaitReady(asNobody("serve", "--join", w.code("office")), "server", ipc.Server).Stop()
	local := w.createUser("ann", twtest.Echo(t).Port)[0]
	w.createUser("bob", discardPort)
	w.tw("revoke", "user", "bob", "--yes")
	w.tw("export", "ssh-ca")
	twtest.Lacks(t, twtest.Run(t, "find", w.path("server"), "-user", "root"), "server")
	w.awaitReady(asNobody("serve"), "server", ipc.Server)
	w.connect("ann")
	stop := twtest.Stream(t, local)

	before := w.keys()
	twtest.Check(t, os.Chmod(w.path("server"), 0o500))
	asNobody("edit", "user", "ann", "--add-port", "9").Expect(1, "authorized_keys: permission denied")
	twtest.Check(t, stop())
	if w.keys() != before {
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
	sudo("tw create user ann --port 9 --key key.pub").Expect(0)
	sudo("tw create users --from team.csv --out team").Expect(0)
	sudo("tw backup all").Expect(0)
	sudo("ls ann.tw team/bob.tw").Expect(0)
	twtest.Lacks(t, twtest.Run(t, "find", w.path(dir), "-user", "root"), dir)

	twtest.Write(t, w.path("roots/secret"), "root's own\n")
	twtest.Run(t, "ln", "-sf", w.path("roots/secret"), w.path(dir, "authorized_keys"))
	sudo("tw create user cy --port 9").Expect(1, "permission denied")
	sudo("tw backup again").Expect(1, "permission denied")
	if twtest.Read(t, w.path("roots/secret")) != "root's own\n" {
		t.Error("a link in the service's folder had root change a file")
	}
}

func TestForgottenSudo(t *testing.T) {
	if os.Geteuid() != 0 || runtime.GOOS != "linux" {
		t.Skip("it takes root to run a command under another account")
	}
	const own = "home/.config/tw"
	w := emptyWorld(t)
	old := w.serve(own, "--relay-listen", twtest.Local(w.relayPort))
	w.start(own, "create", "user", "ann", "--port", "9").Expect(0)
	old.Stop()
	twtest.Run(t, "install", "-D", twtest.Must(exec.LookPath("tw")), w.path("var/lib/tw"))
	twtest.Run(t, "install", "-d", "-m700", w.path("var/lib/tw-serve"))
	twtest.Run(t, "chown", "-R", "65534:65534", w.path("home"))
	twtest.Run(t, "chmod", "755", filepath.Dir(w.root), w.root, w.path("var"), w.path("var/lib"))
	withoutSudo := func(args ...string) *twtest.Process {
		const nobody = 65534
		cmd := exec.Command(w.path("var/lib/tw"), args...)
		cmd.Env = w.command("").Env
		cmd.Env = append(cmd.Env, "TW_ROOT="+w.root, "XDG_CONFIG_HOME="+w.path("home/.config"))
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		return twtest.Start(t, cmd)
	}

	for _, command := range []string{"revoke user ann --yes", "suspend user ann", "list users", "backup /dev/null"} {
		withoutSudo(strings.Fields(command)...).Expect(1, "tw-serve", "sudo")
	}
	withoutSudo("status").Expect(1, "sudo")
	twtest.Contains(t, twtest.Read(t, w.path(own, "authorized_keys")), "ann@tw")
	withoutSudo("revoke", "user", "ann", "--yes", "--dir", w.path(own)).Expect(0)
}

func TestKeyFileKeepsItsOwnerAndMode(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("it takes root to give a file to another group")
	}
	w := newWorld(t)
	w.createUser("ann", discardPort)
	twtest.Run(t, "chown", "0:65534", w.keysFile())
	twtest.Run(t, "chmod", "640", w.keysFile())
	w.createUser("bob", discardPort)
	w.tw("revoke", "user", "ann", "--yes")
	info := twtest.Must(os.Stat(w.keysFile()))
	if owner := info.Sys().(*syscall.Stat_t); info.Mode() != 0o640 || owner.Uid != 0 || owner.Gid != 65534 {
		t.Errorf("the file is %d:%d %v", owner.Uid, owner.Gid, info.Mode())
	}
}
