package compat

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/client"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A server of the first release closes channels first, which can freeze a client that has started a key exchange.
func TestAFrozenSessionIsEndedAndReplaced(t *testing.T) {
	const noticeTimeout = 3 * time.Minute
	w := newWorld(t)
	old := releases(t)[0].binary(t)
	relay := w.machine(old, "relay")
	relay.startRelay()
	server := w.machine(old, "server")
	server.startServer("--join", relay.joinCode("office"))
	local := twtest.FreePort()
	server.run("create", "user", "ann", "--port", strconv.Itoa(local)+":"+strconv.Itoa(w.echo))

	var log twtest.Buffer
	connected := make(chan struct{}, 2)
	tunnel.RekeyAfter = 256 << 10
	c := twtest.Must(client.New(client.Config{
		Bundle:    []byte(twtest.Read(t, w.path("ann.tw"))),
		Log:       slog.New(slog.NewTextHandler(&log, nil)),
		Connected: func(client.Connection) { connected <- struct{}{} },
	}))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ended := make(chan error, 1)
	go func() { ended <- c.Run(ctx) }()
	<-connected
	tunnel.RekeyAfter = 0
	t.Parallel()

	stopChurn := twtest.Churn(local)
	var copies sync.WaitGroup
	for range 16 {
		conn := twtest.Dial(t, local)
		conn.SetDeadline(time.Now().Add(noticeTimeout))
		copies.Go(func() { io.Copy(conn, twtest.Noise(1, 1<<40)) })
		copies.Go(func() {
			if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
				t.Error("a connection was left open")
			}
		})
	}
	copies.Wait()
	stopChurn()

	log.Await(t, "stopped making progress")
	twtest.Await(t, "a new session", func() bool { return twtest.Reaches(local) })
	cancel()
	twtest.Check(t, <-ended)
}
