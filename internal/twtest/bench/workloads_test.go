package bench

import (
	"encoding/binary"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

const (
	// measureTime is how long each figure is measured for.
	measureTime = 2 * time.Second

	// maxSamples ends the timing of a quick step early.
	maxSamples = 3000

	echoMessageSize = 64
)

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return sorted[len(sorted)/2]
}

// elapsedMillis runs step once, and returns how long it took.
func elapsedMillis(step func()) float64 {
	start := time.Now()
	step()
	return time.Since(start).Seconds() * 1000
}

// medianMillis repeats step for the given duration, and returns its median time. It runs step at least once.
func medianMillis(duration time.Duration, step func()) float64 {
	var samples []float64
	start := time.Now()
	for {
		samples = append(samples, elapsedMillis(step))
		if len(samples) >= maxSamples || time.Since(start) >= duration {
			return median(samples)
		}
	}
}

// dial connects to the target through the tunnel, and sends the first bytes, which start with a mode.
func (t tunnel) dial(first ...byte) net.Conn {
	var conn net.Conn
	open := func() { conn = twtest.Must(net.Dial("tcp", t.address)) }
	if t.host == nil {
		open()
	} else {
		t.host.Do(open)
	}
	conn.(*net.TCPConn).SetLinger(0) // What is unsent at the close must not reach into the next measurement.
	conn.SetDeadline(time.Now().Add(time.Minute))
	twtest.Must(conn.Write(first))
	return conn
}

// An echoClient is a connection to the target in modeEcho.
type echoClient struct {
	net.Conn
	message []byte
}

// dialEcho returns a client that has already made one round trip, so that the time to connect is not measured.
func (t tunnel) dialEcho() *echoClient {
	client := &echoClient{Conn: t.dial(modeEcho), message: make([]byte, echoMessageSize)}
	client.roundTrip()
	return client
}

func (c *echoClient) roundTrip() {
	twtest.Must(c.Write(c.message))
	twtest.Must(io.ReadFull(c.Conn, c.message))
}

// typeFor makes round trips as a person's keystrokes do.
func (c *echoClient) typeFor(duration time.Duration) {
	start := time.Now()
	for time.Since(start) < duration {
		c.roundTrip()
		time.Sleep(50*time.Millisecond + rand.N(400*time.Millisecond))
	}
}

// echoMillis returns the median round trip on one open connection.
func (t tunnel) echoMillis() float64 {
	client := t.dialEcho()
	defer client.Close()
	return medianMillis(measureTime*3/4, client.roundTrip)
}

// echoMillisDuringDownload is like echoMillis, while a download fills the tunnel.
func (t tunnel) echoMillisDuringDownload() float64 {
	var millis float64
	t.transfer(modeDownload, measureTime/2, measureTime, func() { millis = t.echoMillis() })
	return millis
}

// connectMillis returns the median time to open a connection and get the first byte of a reply.
func (t tunnel) connectMillis() float64 {
	return medianMillis(measureTime, func() {
		conn := t.dial(modeEcho, 0)
		defer conn.Close()
		twtest.Must(conn.Read(make([]byte, 1)))
	})
}

// echoesPerSecond returns how many round trips 50 clients make together. They start once all are connected.
func (t tunnel) echoesPerSecond() float64 {
	const clientCount = 50
	var connected, clients sync.WaitGroup
	var roundTrips atomic.Int64
	connected.Add(clientCount)
	for range clientCount {
		clients.Go(func() {
			client := t.dialEcho()
			defer client.Close()
			connected.Done()
			connected.Wait()

			start := time.Now()
			for time.Since(start) < measureTime {
				client.roundTrip()
				roundTrips.Add(1)
			}
		})
	}
	clients.Wait()
	return float64(roundTrips.Load()) / measureTime.Seconds()
}

// transfer downloads or uploads for warmUp, and then measures for duration. If alongside is not nil, it runs during the
// measurement. The processor time covers the warm-up too.
func (t tunnel) transfer(mode byte, warmUp, duration time.Duration, alongside func()) (megabytesPerSecond, cpuPerGB float64) {
	defer func() { t.dialEcho().Close() }() // The echo returns once the tunnel's queues are empty.
	var background sync.WaitGroup
	defer background.Wait()
	conn := t.dial(mode)
	defer conn.Close()

	meter := transferMeter{conn: conn, mode: mode, buffer: make([]byte, bulkBlockSize)}
	if mode == modeUpload {
		background.Go(func() { writeUntilClosed(conn) })
	}

	cpuBefore := t.cpuSeconds()
	warmUpMegabytes, _ := meter.readFor(warmUp)
	if alongside != nil {
		background.Go(alongside)
	}
	megabytes, seconds := meter.readFor(duration)
	cpuUsed := t.cpuSeconds() - cpuBefore

	gigabytes := (warmUpMegabytes + megabytes) / 1000
	return megabytes / seconds, cpuUsed / gigabytes
}

// A transferMeter counts the bytes that have reached the end of a tunnel.
type transferMeter struct {
	conn   net.Conn
	mode   byte
	buffer []byte
}

func (m transferMeter) readFor(duration time.Duration) (megabytes, seconds float64) {
	start := time.Now()
	for time.Since(start) < duration {
		megabytes += float64(m.read()) / 1e6
	}
	return megabytes, time.Since(start).Seconds()
}

// read waits for more bytes to arrive, and returns their number.
func (m transferMeter) read() int {
	if m.mode == modeDownload {
		return twtest.Must(m.conn.Read(m.buffer))
	}
	twtest.Must(io.ReadFull(m.conn, m.buffer[:reportSize]))
	return int(binary.BigEndian.Uint32(m.buffer))
}
