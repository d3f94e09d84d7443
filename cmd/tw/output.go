package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/tw-tunnel/tw/internal/logging"
)

// This file keeps whatever happens to stdout and stderr from slowing or ending a command that keeps running.

// flushTimeout is how long an exiting process waits for its output to be taken.
const flushTimeout = time.Second

// queueLog puts a queue in front of stderr, and makes a new log that writes to it.
func (a *app) queueLog() {
	// Go ends a process that writes to a closed stdout or stderr, unless it has asked for the signal.
	// Ignoring the signal would do too, but child processes would inherit that.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	a.stderr = a.queue(a.stderr, "stderr")
	a.log = logging.New(a.stderr, a.settings)
}

// queue returns a writer to out that never waits. The log says what was dropped, and calls the output name.
func (a *app) queue(out io.Writer, name string) io.Writer {
	q := logging.NewQueue(out, func(dropped int) {
		a.log.Error("output was dropped, because it could not be written", "output", name, "messages", dropped)
	})
	a.queues = append(a.queues, q)
	return q
}

// flushOutput gives the queues a moment to empty.
func (a *app) flushOutput(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
	defer cancel()
	for _, q := range a.queues {
		q.Flush(ctx)
	}
}
