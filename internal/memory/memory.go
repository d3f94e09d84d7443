// Package memory paces the garbage collector for a process that carries traffic.
//
// Every process calls [Init] first, and one that keeps running also calls [Pace]. Both leave a process that was given
// GOGC alone. They affect the whole process, so only package main should call them.
package memory

import (
	"context"
	"os"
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
		setPace(minHeap)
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
	var peak uint64
	for {
		metrics.Read(samples)
		heap := samples[0].Value.Uint64()
		stacks := samples[1].Value.Uint64()
		goroutines := samples[2].Value.Uint64()

		setPace(heap + stacks)
		peak = max(peak, goroutines)
		if peak > manyGoroutines && goroutines < peak/2 {
			peak = goroutines
			// The first call empties the pools, and the second frees what they held.
			debug.FreeOSMemory()
			debug.FreeOSMemory()
		}
		if !wait.Sleep(ctx, time.Second) {
			return
		}
	}
}

func setPace(liveBytes uint64) {
	percent := max(100*minGarbage/max(liveBytes, minHeap), minGCPercent)
	debug.SetGCPercent(int(percent)) //nolint:gosec // It is a few hundred at most.
}
