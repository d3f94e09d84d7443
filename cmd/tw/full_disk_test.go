package main

import (
	"fmt"
	"os"
	"os/exec"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// smallWorld is newWorld with a server whose disk is small.
func smallWorld(t *testing.T) *world {
	w := emptyWorld(t)
	w.mountSmallDisk()
	w.startRelay()
	w.server = w.join("server", "office")
	return w
}

func (w *world) mountSmallDisk() {
	t := w.t
	twtest.Check(t, os.Mkdir(w.path("server"), 0o700))
	mount := exec.Command("mount", "-t", "tmpfs", "-o", "size=8m,mode=700", "tmpfs", w.path("server"))
	if err := mount.Run(); err != nil {
		t.Skip("this account may not mount a small file system")
	}
	t.Cleanup(func() { exec.Command("umount", "--lazy", w.path("server")).Run() })
}

func (w *world) fillDisk() {
	if os.WriteFile(w.path("server", "filler"), make([]byte, 8<<20), 0o600) == nil {
		w.t.Fatal("the disk is not full")
	}
}

func TestRevokingOnAFullDisk(t *testing.T) {
	w := smallWorld(t)
	target := twtest.Echo(t).Port
	_, stays := w.online("ann", target)
	client, goes := w.online("bob", target)
	stop := twtest.Stream(t, stays)
	conn := twtest.Dial(t, goes)
	twtest.Check(t, twtest.Ping(conn))
	twtest.Check(t, os.Remove(w.path("server", ".reserve"))) // An earlier revocation would have used it up.
	w.fillDisk()
	before := w.keys()
	w.start("server", "create", "user", "cy", "--port", "9").Expect(1, "disk is full")
	if w.keys() != before {
		t.Error("the key file has changed")
	}
	w.start("server", "revoke", "user", "bob", "--yes").Wait()
	if twtest.Ping(conn) == nil || w.canLogIn(w.bundle("bob")) || !w.canLogIn(w.bundle("ann")) {
		t.Error("bob alone should be out")
	}
	client.Expect(1)
	twtest.Check(t, stop())
	twtest.Check(t, os.Remove(w.path("server", "filler")))
	w.tw("revoke", "user", "bob", "--yes")
	twtest.Lacks(t, w.roster(), "bob")
}

// Revoking a key makes the revocation list grow, and a stopped server's database needs room to open.
func TestBarringOnAFullDisk(t *testing.T) {
	for _, running := range []bool{true, false} {
		t.Run(fmt.Sprint("running ", running), func(t *testing.T) {
			w := smallWorld(t)
			w.createUser("ann", discardPort)
			if !running {
				w.server.Stop()
			}
			w.fillDisk()
			fingerprint := ssh.FingerprintSHA256(signer(w.bundle("ann")).PublicKey())
			w.start("server", "revoke", "key", fingerprint).Wait()
			twtest.Contains(t, twtest.Read(t, w.path("server", "revoked")), fingerprint)
		})
	}
}
