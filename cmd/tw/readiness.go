package main

import (
	"context"
	"os"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/text/display"
)

// readinessPatience is how long a service waits for its peers before it counts as started anyway. Failing to start
// would not bring a relay back, and would hold up the boot.
const readinessPatience = 20 * time.Second

// tellSystemd reports readiness, and then what tw status would say, until ctx ends.
func (a *app) tellSystemd(ctx context.Context) error {
	start, pause := time.Now(), 100*time.Millisecond
	for os.Getenv("NOTIFY_SOCKET") != "" && wait.Sleep(ctx, pause) {
		state := "STATUS=ready"
		_, err := a.readStatus(ctx)
		if err != nil {
			state = "STATUS=" + display.Clip(err.Error(), 200)
		}
		if err == nil || time.Since(start) > readinessPatience {
			state, pause = state+"\n"+daemon.SdNotifyReady, 5*time.Second
		}
		_, _ = daemon.SdNotify(false, state) // nobody else could be told
	}
	<-ctx.Done()
	return nil
}
