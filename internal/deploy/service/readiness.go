package service

import (
	"context"
	"os"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/text/display"
)

const (
	// readyTimeout is how long a service waits for its peers before it counts as started anyway. Failing to start
	// would not bring a relay back, and would hold up the boot.
	readyTimeout = 20 * time.Second

	// These say how often the status is read, before and after the service counts as started.
	startingInterval = 100 * time.Millisecond
	startedInterval  = 5 * time.Second

	maxStatusLength = 200
)

// NotifySystemd reports when what runs in dir is ready, and then what tw status would say, until ctx ends.
// It returns at once in a process that systemd has not started.
func NotifySystemd(ctx context.Context, dir string) {
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return
	}
	start := time.Now()
	interval := startingInterval
	for wait.Sleep(ctx, interval) {
		overview := ipc.ReadOverview(ctx, dir)
		state := "STATUS=ready"
		if !overview.Ready {
			state = "STATUS=" + display.Clip(overview.Problem.Error(), maxStatusLength)
		}
		if overview.Ready || time.Since(start) > readyTimeout {
			state += "\n" + daemon.SdNotifyReady
			interval = startedInterval
		}
		_, _ = daemon.SdNotify(false, state) // There is nobody else to tell of a failure.
	}
}
