package main

import (
	"io"
	"net"
	"syscall"
	"testing"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestRestarts(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	code := w.code("office")
	w.server = w.serve("server", "--join", code)
	client, local := w.online("ann", twtest.Echo(t).Port)

	w.server.Stop()
	client.Stderr.Await(t, "the server is shutting down")
	client.Stderr.Await(t, "the server is offline")
	w.start("ann", "status").Expect(1, "the client is not ready")
	waiting := twtest.Dial(t, local)
	w.server = w.serve("server", "--join", code)
	twtest.Check(t, twtest.Ping(waiting))

	w.relay.Stop()
	client.Stderr.Await(t, "cannot reach the relay")
	w.start("server", "status").Expect(1, "the server is not ready")
	w.startRelay()
	twtest.Await(t, "the tunnel", func() bool { return twtest.Reaches(local) })
	client.Stop()
}

func TestStartingBeforeTheRelay(t *testing.T) {
	w := emptyWorld(t)
	w.startRelay()
	code := w.code("office")
	w.relay.Stop()
	server := w.start("server", "serve", "--join", code)
	server.Stderr.Await(t, "cannot reach the relay")
	local := w.createUser("ann", twtest.Echo(t).Port)[0]
	stoppedEarly := w.start("other", "connect", "ann.tw")
	stoppedEarly.Stderr.Await(t, "cannot reach the relay")
	stoppedEarly.Stop()
	client := w.start("ann", "connect", "ann.tw")
	client.Stderr.Await(t, "cannot reach the relay")
	twtest.Lacks(t, client.Stdout.String(), "Connected")

	w.startRelay()
	w.awaitReady(client, "ann", ipc.Client)
	twtest.Check(t, twtest.Ping(twtest.Dial(t, local)))
}

func TestShutdownDrains(t *testing.T) {
	w := builtInWorld(t)
	answer := make(chan struct{})
	slow := twtest.Serve(t, func(c *net.TCPConn) {
		select {
		case <-answer:
			io.WriteString(c, "done")
		case <-t.Context().Done():
		}
	})
	local := w.createUser("ann", slow.Port, twtest.Echo(t).Port)
	client := w.connect("ann")
	busy := twtest.Dial(t, local[0])
	endless := twtest.Dial(t, local[1])
	twtest.Check(t, twtest.Ping(endless))
	twtest.Await(t, "the request", func() bool { return slow.Open.Load() == 1 })

	w.server.Signal(syscall.SIGINT)
	client.Stderr.Await(t, "the server is shutting down")
	close(answer)
	twtest.Contains(t, string(twtest.Must(io.ReadAll(busy))), "done")
	w.server.Expect(0, `msg="session closed"`, "reason=shutdown", "duration=")
}
