package main

import (
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/access/relays"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestEachEndsVersionIsListed(t *testing.T) {
	w := newWorld(t)
	w.online("ann", discardPort)
	if flag := w.tw("--version"); flag != w.tw("version") {
		t.Errorf("tw --version prints %q", flag)
	}
	own := decode[map[string]string](t, w.tw("--version", "--json"))["version"]

	for what, got := range map[string]string{
		"the relay's status":     w.status("relay", ipc.Relay).Version,
		"the server's status":    w.status("server", ipc.Server).Version,
		"the dashboard's status": w.awaitStatus("server", ipc.Dashboard).Version,
		"the client's status":    w.status("ann", ipc.Client).Version,
		"list servers":           decode[[]relaydir.ServerSummary](t, w.output(0, "relay", "list", "servers", "--json"))[0].Version,
		"list relays":            decode[[]relays.State](t, w.tw("list", "relays", "--json"))[0].Version,
		"list sessions":          w.sessions()[0].Version,
	} {
		if got != own || got == "" {
			t.Errorf("%s has the version %q, not %q", what, got, own)
		}
	}
	twtest.Contains(t, w.output(0, "relay", "list", "servers"), "VERSION", own)
	twtest.Contains(t, w.tw("list", "relays"), "VERSION", own)
	twtest.Contains(t, w.tw("list", "sessions"), "VERSION", own)

	for _, name := range []string{"OpenSSH_9.2p1 Debian-2", "tw \x1b[2J\u202e" + strings.Repeat("x", 200)} {
		w.clientVersion = "SSH-2.0-" + strings.ReplaceAll(name, "\x1b", "\u009b") // x/crypto sends no C0 control.
		w.mustLogIn(w.bundle("ann"))
	}
	twtest.Await(t, "three sessions", func() bool { return len(w.sessions()) == 3 })
	twtest.Contains(t, w.tw("list", "sessions"), "  OpenSSH_9.2p1 Debian-2  ")
	for _, session := range w.sessions() {
		twtest.Lacks(t, session.Version, "\u009b", "\u202e", strings.Repeat("x", 75))
	}
}
