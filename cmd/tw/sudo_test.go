//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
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
