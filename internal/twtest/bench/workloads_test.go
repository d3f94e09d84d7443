package bench

import (
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

// span is how long each figure is measured for.
const span = 2 * time.Second

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func (t tunnel) open(first ...byte) net.Conn {
	conn := twtest.Must(net.Dial("tcp", twtest.Local(t.port)))
	conn.SetDeadline(time.Now().Add(time.Minute))
	twtest.Must(conn.Write(first))
	return conn
}

// typicalMillis returns the median time of step, done again and again.
func typicalMillis(length time.Duration, step func()) float64 {
	var millis []float64
	for start := time.Now(); len(millis) == 0 || len(millis) < 3000 && time.Since(start) < length; {
		before := time.Now()
		step()
		millis = append(millis, time.Since(before).Seconds()*1000)
	}
	return median(millis)
}

// echoes calls use with a function that sends 64 bytes and waits for them, on a connection that is warm.
func (t tunnel) echoes(use func(exchange func())) {
	conn, message := t.open(echo), make([]byte, 64)
	defer conn.Close()
	exchange := func() {
		twtest.Must(conn.Write(message))
		twtest.Must(io.ReadFull(conn, message))
	}
	exchange()
	use(exchange)
}

func (t tunnel) oneEcho() (millis float64) {
	t.echoes(func(exchange func()) { millis = typicalMillis(span*3/4, exchange) })
	return millis
}

func (t tunnel) connectAndReply() float64 {
	return typicalMillis(span, func() {
		conn := t.open(echo, 0)
		defer conn.Close()
		twtest.Must(conn.Read(make([]byte, 1)))
	})
}

func (t tunnel) fiftyClients() float64 {
	var warm, clients sync.WaitGroup
	var count atomic.Int64
	warm.Add(50)
	for range 50 {
		clients.Go(func() {
			t.echoes(func(exchange func()) {
				warm.Done()
				warm.Wait()
				for start := time.Now(); time.Since(start) < span; count.Add(1) {
					exchange()
				}
			})
		})
	}
	clients.Wait()
	return float64(count.Load()) / span.Seconds()
}

// bulk moves data for half a span to warm up, and then for a span. It returns MB/s, and the tunnel's CPU seconds per
// GB. beside, if not nil, runs during that span.
func (t tunnel) bulk(mode byte, beside func()) (rate, cost float64) {
	var others sync.WaitGroup
	defer others.Wait()
	conn, block, weight := t.open(mode), make([]byte, 256<<10), 1.0
	defer conn.Close()
	if mode == sink {
		weight = 1 << 20
		others.Go(func() {
			for out, err := make([]byte, len(block)), error(nil); err == nil; {
				_, err = conn.Write(out)
			}
		})
	}
	read := func(length time.Duration) (megabytes, seconds float64) {
		start := time.Now()
		for time.Since(start) < length {
			megabytes += float64(twtest.Must(conn.Read(block))) * weight / 1e6
		}
		return megabytes, time.Since(start).Seconds()
	}
	before := t.cpuSeconds()
	warmUp, _ := read(span / 2)
	if beside != nil {
		others.Go(beside)
	}
	megabytes, seconds := read(span)
	return megabytes / seconds, (t.cpuSeconds() - before) / (warmUp + megabytes) * 1000
}
