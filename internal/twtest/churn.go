package twtest

import (
	"context"
	"net"
	"sync"
	"time"
)

// Churn makes short connections to an echo service on a loopback port, several at a time, until the result is called.
// Each hangs up first, so that the far end closes too. Failures are ignored.
func Churn(port int) (stop func()) {
	const workers = 4
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for range workers {
		running.Go(func() {
			for ctx.Err() == nil {
				pingOnce(ctx, port)
				time.Sleep(time.Millisecond)
			}
		})
	}
	return func() {
		cancel()
		running.Wait()
	}
}

func pingOnce(ctx context.Context, port int) {
	conn, err := net.Dial("tcp", Local(port))
	if err != nil {
		return
	}
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	defer stop()
	_ = Ping(conn)
}
