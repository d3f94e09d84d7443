package main

import (
	"io"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// testdata/format1 is what the first release stored, with lapses a century away. It must never be changed or made
// again. Its keys guard nothing, and its addresses are on 127.0.0.77.
func TestTheFirstFormatsStillOpen(t *testing.T) {
	w := emptyWorld(t)
	twtest.Check(t, os.CopyFS(w.root, os.DirFS("testdata/format1")))
	twtest.ServeAt(t, "127.0.0.77:15432", func(c *net.TCPConn) { io.Copy(c, c) })
	w.awaitReady(w.start("relay", "relay"), "relay", ipc.Relay)
	server := w.serve("server")
	reaches := func(dir, with string) {
		t.Helper()
		local := twtest.FreePort()
		client := w.awaitReady(w.start(dir, "connect", with, "--port", itoa(local)+":127.0.0.77:15432"), dir, ipc.Client)
		twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
		client.Stop()
	}
	reaches("one", "ann.tw")
	reaches("two", "invite.txt")
	reaches("user", "ann")
	w.serve("joining", "--join", "join.txt")
	twtest.Contains(t, w.tw("list", "users")+w.tw("show", "user", "ann")+w.tw("list", "leases")+w.tw("list", "events"), "suspended", "deploy", "pump firmware", "user_revoked")
	if status, _ := w.api(strings.TrimSpace(twtest.Read(t, w.path("token.txt"))), "GET", "/api/v1/users", ""); status != 200 {
		t.Errorf("the token gets %d", status)
	}
	if link := twtest.Must(codes.ParseLogin(twtest.Read(t, w.path("login.txt")))); link.HostKey != sshkey.Fingerprint(w.bundle("ann").HostKey) || link.Client.ID != "tw" {
		t.Errorf("the login link reads as %+v", link)
	}

	server.Stop()
	w.start("restored", "restore", "server.backup").Expect(0)
	w.serve("restored")
	reaches("one", "ann.tw")
}
