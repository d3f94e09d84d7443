package main

import (
	"os"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestRevokingAServerOnAFullDisk(t *testing.T) {
	w := smallWorld(t)
	dir := w.path("server") // Only this folder is on the small disk, so a second relay runs there.
	w.server.Stop()
	relay := w.start("server", "relay", "--listen", twtest.Local(twtest.FreePort()))
	w.awaitReady(relay, "server", ipc.Relay)
	w.tw("create", "server", "lab")
	w.fillDisk()
	w.start("server", "revoke", "server", "lab").Expect(0, "stays in the relay's files for now")
	relay.Stderr.Await(t, "server's UUID removed")

	twtest.Check(t, os.Remove(w.path("server", "filler")))
	twtest.Await(t, "the relay to tidy its files", func() bool {
		return !strings.Contains(twtest.Read(t, relaydir.In(dir).RosterFile()), "lab")
	})
}

func TestAServerIsRevokedInAnyLetterCase(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	w.code("old")
	twtest.Contains(t, w.start("relay", "revoke", "server", "OLD").Expect(0), "Revoked server old")
}
