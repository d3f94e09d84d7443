package dashboard

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/wait"
)

// maxSamples is how many samples are kept, which is five minutes of them.
const maxSamples = 300

// A sample is the throughput over one second, in bytes a second.
type sample struct {
	Time time.Time `json:"time"`
	Up   float64   `json:"up"`
	Down float64   `json:"down"`
}

// A throughputHistory has the latest samples, oldest first. Goroutines may share it.
type throughputHistory struct {
	mu      sync.Mutex
	samples []sample
}

func (h *throughputHistory) add(s sample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.samples) == maxSamples {
		h.samples = h.samples[1:]
	}
	h.samples = append(h.samples, s)
}

// snapshot returns a copy of the samples, which is never nil.
func (h *throughputHistory) snapshot() []sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	return append([]sample{}, h.samples...)
}

// sampleThroughput measures the server's throughput each second, until ctx ends.
func (d *Dashboard) sampleThroughput(ctx context.Context) {
	var lastTotals ipc.Totals
	lastTime := time.Now()
	for wait.Sleep(ctx, time.Second) {
		status, err := d.dir.Status(ctx)
		if err != nil {
			continue
		}
		now := time.Now()
		elapsed := now.Sub(lastTime)
		d.throughput.add(sample{
			Time: now,
			Up:   bytesPerSecond(status.Totals.Up-lastTotals.Up, elapsed),
			Down: bytesPerSecond(status.Totals.Down-lastTotals.Down, elapsed),
		})
		lastTotals = *status.Totals
		lastTime = now
	}
}

// bytesPerSecond is never negative, although the totals start again when the server does.
func bytesPerSecond(count int64, elapsed time.Duration) float64 {
	return max(0, float64(count)/elapsed.Seconds())
}

func (d *Dashboard) apiThroughput(*http.Request) (itemList[sample], error) {
	return itemList[sample]{Items: d.throughput.snapshot()}, nil
}
