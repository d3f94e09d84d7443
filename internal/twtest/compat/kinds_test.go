package compat

import (
	"strconv"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestAnOldClientIgnoresOtherKindsOfTarget(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	relay := w.machine(currentBinary(t), "relay")
	relay.startRelay()
	server := w.machine(currentBinary(t), "server")
	server.startServer("--join", relay.joinCode("office"))
	twtest.Write(t, w.path("server/tw.toml"), `[services]
db = "unix:/nowhere"
wiki = "http://127.0.0.1:9"
desktop = "rdp://127.0.0.1:9"
screen = "vnc://127.0.0.1:9"
`)
	server.run("create", "group", "all", "--port", "db, wiki, desktop, screen, 9/udp", "--port", strconv.Itoa(w.echo))
	server.run("create", "user", "ann", "--group", "all")
	invite := server.field("invite", "create", "device", "ann/phone", "--invite")

	for dir, credential := range map[string]string{"laptop": "ann.tw", "phone": invite} {
		client, _ := w.machine(releases(t)[0].binary(t), dir).connect(credential)
		client.Stop()
		twtest.Lacks(t, client.Stdout.String()+client.Stderr.String(), "invalid", "db:", "wiki", "desktop", "screen", "127.0.0.1:9\n")
	}
}
