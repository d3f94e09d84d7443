package main

import (
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// testdata/format1 is what the first release stored, with expiries a century away. It must never be changed or
// made again. Its keys guard nothing, and its addresses are on 127.0.0.77.
func TestTheFirstFormatsStillOpen(t *testing.T) {
	w := emptyWorld(t)
	twtest.Check(t, os.CopyFS(w.root, os.DirFS("testdata/format1")))
	twtest.ServeAt(t, "127.0.0.77:15432", func(c *net.TCPConn) { io.Copy(c, c) })
	w.awaitReady(w.start("relay", "relay"), "relay", ipc.Relay)
	server := w.serve("server")
	reaches := func(dir, with string) {
		t.Helper()
		local := twtest.FreePort()
		client := w.start(dir, "connect", with, "--port", itoa(local)+":127.0.0.77:15432")
		w.awaitReady(client, dir, ipc.Client)
		twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
		client.Stop()
	}
	reaches("one", "ann.tw")
	reaches("two", "invite.txt")
	reaches("user", "ann")
	w.serve("joining", "--join", "join.txt")
	listed := w.tw("list", "users") + w.tw("show", "user", "ann") + w.tw("list", "leases") + w.tw("list", "events")
	twtest.Contains(t, listed, "suspended", "deploy", "pump firmware", "user_revoked")
	token := strings.TrimSpace(twtest.Read(t, w.path("token.txt")))
	if status, _ := w.api(token, "GET", "/api/v1/users", ""); status != http.StatusOK {
		t.Errorf("the token gets %d", status)
	}
	link := twtest.Must(codes.ParseLogin(twtest.Read(t, w.path("login.txt"))))
	if link.HostKey != sshkey.Fingerprint(w.bundle("ann").HostKey) || link.Client.ID != "tw" {
		t.Errorf("the login link reads as %+v", link)
	}

	server.Stop()
	w.start("restored", "restore", "server.backup").Expect(0)
	w.serve("restored")
	reaches("one", "ann.tw")
}
