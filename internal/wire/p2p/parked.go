package p2p

import (
	"context"
	"io"
	"net"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
)

// While a client has a direct path, it keeps one connection parked at its server through a relay, which it has opened with
// resume.Park. That shows the server that layer 1 still admits the user. The client sends one byte in each
// keepalive.Interval, and the server sends it back.

// KeepParked pings on conn, at the client, until that fails or ctx ends. It then closes conn.
func KeepParked(ctx context.Context, conn net.Conn) {
	var pinging sync.WaitGroup
	defer pinging.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	pinging.Go(func() {
		for wait.Sleep(ctx, keepalive.Interval) {
			if _, err := conn.Write([]byte{0}); err != nil {
				return
			}
		}
	})
	readPings(ctx, conn, func([]byte) error { return nil })
}

// ServeParked answers the pings on conn, at the server, until they stop or ctx ends. It then closes conn, and returns when it
// last heard one.
func ServeParked(ctx context.Context, conn net.Conn) time.Time {
	return readPings(ctx, conn, func(ping []byte) error {
		_, err := conn.Write(ping)
		wait.Sleep(ctx, keepalive.Interval/100) // No limit of the user's covers this connection, so it must be slow.
		return err
	})
}

// readPings hands each byte to handle until conn fails or stays silent, or ctx ends. It then closes conn, and returns when the
// last byte came.
func readPings(ctx context.Context, conn net.Conn, handle func(ping []byte) error) time.Time {
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	defer stop()
	silence := time.AfterFunc(keepalive.Timeout, func() { conn.Close() })
	defer silence.Stop()
	heard := time.Now()
	ping := make([]byte, 1)
	for {
		if _, err := io.ReadFull(conn, ping); err != nil {
			return heard
		}
		heard = time.Now()
		silence.Reset(keepalive.Timeout)
		if err := handle(ping); err != nil {
			return heard
		}
	}
}
