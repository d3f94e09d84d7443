package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/wait"
)

const (
	// garbage is how much is let gather between two collections, at the least. SSH allocates each packet that it
	// reads, so with a small heap the collector would otherwise run a hundred times a second.
	garbage = 24 << 20

	// smallHeap is the least that the collector counts a heap as.
	smallHeap = 4 << 20

	// leastPercent keeps what many sessions cost near what they use.
	leastPercent = 30
)

// startMemory sets the pace for a heap that is still small, which is all that a short command needs.
func startMemory() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(100 * garbage / smallHeap)
	}
}

// tendMemory paces the collector by the size of the heap, and gives memory back once many connections have left,
// which an idle process would not do for minutes. It leaves a process that was given GOGC alone.
func tendMemory(ctx context.Context) error {
	if os.Getenv("GOGC") != "" {
		<-ctx.Done()
		return nil
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/sched/goroutines:goroutines"}}
	for peak := uint64(0); ; {
		metrics.Read(samples)
		live, goroutines := samples[0].Value.Uint64()+samples[1].Value.Uint64(), samples[2].Value.Uint64()
		debug.SetGCPercent(int(max(100*garbage/max(live, smallHeap), leastPercent))) //nolint:gosec // a few hundred at most
		if peak = max(peak, goroutines); peak > 1000 && goroutines < peak/2 {
			peak = goroutines
			debug.FreeOSMemory() // the first empties the pools, and the second frees what they held
			debug.FreeOSMemory()
		}
		if !wait.Sleep(ctx, time.Second) {
			return nil
		}
	}
}
