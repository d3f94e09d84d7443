//go:build unix

package main

import (
	"io"
	"os"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// fullPipe returns a pipe that takes no more until somebody reads it.
func fullPipe(t *testing.T) (r, w *os.File) {
	r, w, err := os.Pipe()
	twtest.Check(t, err)
	t.Cleanup(func() {
		r.Close()
		w.Close()
	})
	twtest.Check(t, w.SetWriteDeadline(time.Now().Add(time.Second)))
	if _, err := w.Write(make([]byte, 4<<20)); !os.IsTimeout(err) {
		t.Fatalf("the pipe did not fill up: %v", err)
	}
	return r, w
}

// startInto starts a role that has out as its stdout and stderr, and waits until it is ready.
func (w *world) startInto(out *os.File, dir, role string, args ...string) *twtest.Process {
	w.t.Helper()
	cmd := w.command(dir, append(args, "--log-level", "debug")...)
	cmd.Stdout = out
	cmd.Stderr = out
	return w.awaitReady(twtest.Start(w.t, cmd), dir, role)
}

func TestRolesOutliveTheirOutput(t *testing.T) {
	t.Parallel()
	for _, state := range []string{"stalled", "closed"} {
		t.Run(state, func(t *testing.T) {
			w := emptyWorld(t)
			reader, out := fullPipe(t)
			if state == "closed" {
				reader.Close()
			}
			w.relay = w.startInto(out, "relay", ipc.Relay, "relay", "--listen", twtest.Local(w.relayPort))
			w.server = w.startInto(out, "server", ipc.Server, "serve", "--join", w.code("office"))
			local := w.createUser("ann", twtest.Echo(t).Port)[0]
			ann := w.startInto(out, "ann", ipc.Client, "connect", "ann.tw")
			w.tw("notify", "Nobody reads this.")
			conn := twtest.Dial(t, local)
			twtest.Check(t, twtest.Ping(conn))

			w.tw("revoke", "user", "ann", "--yes")
			if twtest.Ping(conn) == nil {
				t.Error("the connection outlived the revocation")
			}
			ann.Expect(1)
			w.server.Stop()
			w.relay.Stop()
		})
	}
}

func TestStalledOutputArrivesLate(t *testing.T) {
	w := newWorld(t)
	reader, out := fullPipe(t)
	w.createUser("ann", discardPort)
	w.startInto(out, "ann", ipc.Client, "connect", "ann.tw")

	var output twtest.Buffer
	go io.Copy(&output, reader)
	output.Await(t, "Connected to office as ann")
}
