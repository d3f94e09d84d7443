package main

import (
	"io"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/codes"
	"github.com/tw-tunnel/tw/internal/control"
	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/rig"
)

// testdata/format1 is what the first release stored, with lapses a century away. It must never be changed or made
// again. Its keys guard nothing, and its addresses are on 127.0.0.77.
func TestTheFirstFormatsStillOpen(t *testing.T) {
	w := emptyWorld(t)
	rig.Check(t, os.CopyFS(w.root, os.DirFS("testdata/format1")))
	rig.ServeAt(t, "127.0.0.77:15432", func(c *net.TCPConn) { io.Copy(c, c) })
	w.awaitReady(w.start("relay", "relay"), "relay", control.Relay)
	server := w.serve("server")
	reaches := func(dir, with string) {
		t.Helper()
		local := rig.FreePort()
		client := w.awaitReady(w.start(dir, "connect", with, "--port", itoa(local)+":127.0.0.77:15432"), dir, control.Client)
		rig.Check(t, rig.Ping(rig.Dial(t, local)))
		client.Stop()
	}
	reaches("one", "ann.tw")
	reaches("two", "invite.txt")
	reaches("user", "ann")
	w.serve("joining", "--join", "join.txt")
	rig.Contains(t, w.tw("list", "users")+w.tw("show", "user", "ann")+w.tw("list", "leases")+w.tw("list", "events"), "suspended", "deploy", "pump firmware", "user_revoked")
	if status, _ := w.api(strings.TrimSpace(rig.Read(t, w.path("token.txt"))), "GET", "/api/v1/users", ""); status != 200 {
		t.Errorf("the token gets %d", status)
	}
	if link := rig.Must(codes.ParseLogin(rig.Read(t, w.path("login.txt")))); link.HostKey != keypair.Fingerprint(w.bundle("ann").HostKey) || link.Client.ID != "tw" {
		t.Errorf("the login link reads as %+v", link)
	}

	server.Stop()
	w.start("restored", "restore", "server.backup").Expect(0)
	w.serve("restored")
	reaches("one", "ann.tw")
}
