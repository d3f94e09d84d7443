// Package memory paces the garbage collector for a process that carries traffic.
//
// Every process calls [Init] first, and one that keeps running also calls [Pace]. Both leave a process that was given
// GOGC alone. They affect the whole process, so only package main should call them.
package memory

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/wait"
)

const (
	// minGarbage is how many bytes may gather between two collections, at the least. SSH allocates each packet that it
	// reads, so with a small heap the collector would otherwise run a hundred times a second.
	minGarbage = 24 << 20

	// minHeap is the size that the collector assumes for any smaller heap.
	minHeap = 4 << 20

	// minGCPercent keeps what many sessions cost near what they use.
	minGCPercent = 30

	// manyGoroutines is the peak above which memory is worth giving back afterwards.
	manyGoroutines = 1000
)

// Init sets the pace for a heap that is still small, which is all that a short command needs.
func Init() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(percentFor(minHeap))
	}
}

// Pace adjusts the collector to the size of the heap until ctx ends. It also gives memory back once many connections
// have left, which an idle process would not do for minutes.
func Pace(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"},
		{Name: "/gc/scan/stack:bytes"},
		{Name: "/sched/goroutines:goroutines"},
	}
	collected := wait.NewNotifier()
	notifyAfterCollections(ctx, collected)
	var peak uint64
	percent := 0
	for {
		metrics.Read(samples)
		heap := samples[0].Value.Uint64()
		stacks := samples[1].Value.Uint64()
		goroutines := samples[2].Value.Uint64()

		// Setting the pace stops the world, so a small change is not worth it.
		if wanted := percentFor(heap + stacks); wanted < percent*9/10 || wanted > percent*11/10 {
			percent = wanted
			debug.SetGCPercent(percent)
		}
		peak = max(peak, goroutines)
		if peak > manyGoroutines && goroutines < peak/2 {
			peak = goroutines
			// The first call empties the pools, and the second frees what they held.
			debug.FreeOSMemory()
			debug.FreeOSMemory()
		}
		select {
		case <-ctx.Done():
			return
		case <-collected:
		case <-time.After(time.Second):
		}
	}
}

// notifyAfterCollections notifies collected after each collection, until ctx ends. A heap can grow tenfold within a
// second, and the pace for a small one would then let it grow several times more.
func notifyAfterCollections(ctx context.Context, collected wait.Notifier) {
	garbage := new(*byte) // An object without pointers could share its memory with one that stays.
	runtime.AddCleanup(garbage, func(collected wait.Notifier) {
		if ctx.Err() == nil {
			collected.Notify()
			notifyAfterCollections(ctx, collected)
		}
	}, collected)
}

func percentFor(liveBytes uint64) int {
	return int(max(100*minGarbage/max(liveBytes, minHeap), minGCPercent)) //nolint:gosec // It is a few hundred at most.
}
