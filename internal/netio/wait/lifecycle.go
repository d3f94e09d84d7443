package wait

import (
	"context"
	"fmt"
	"sync"
)

// A Lifecycle gives a role its Run and its Close: it runs at most once, closing stops it and waits for it, and what it
// holds is freed exactly once. Its methods may be called from several goroutines.
type Lifecycle struct {
	name    string
	release func()
	done    chan struct{}

	mu      sync.Mutex
	claimed bool               // Run or Close has been called.
	stop    context.CancelFunc // stop is nil unless Run has been called.
	err     error              // err is set before done is closed.
}

// NewLifecycle returns the lifecycle of the role with that name. release frees what the role holds.
func NewLifecycle(name string, release func()) *Lifecycle {
	return &Lifecycle{name: name, release: release, done: make(chan struct{})}
}

// Run calls run with a context that Close also ends, and then frees the role. It fails at once if Run or Close has
// been called before.
func (l *Lifecycle) Run(ctx context.Context, run func(context.Context) error) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if !l.claim(stop) {
		if err := l.Err(); err != nil {
			return err
		}
		return fmt.Errorf("a %s can be run only once", l.name)
	}
	err := run(ctx)
	l.finish(err)
	return err
}

// Close returns once the role has stopped and is freed. Closing twice is harmless.
func (l *Lifecycle) Close() {
	if l.claim(nil) {
		l.finish(nil)
		return
	}
	l.mu.Lock()
	stop := l.stop
	l.mu.Unlock()
	if stop != nil {
		stop()
	}
	<-l.done
}

// claim reports whether the caller is the first, and so has to call finish.
func (l *Lifecycle) claim(stop context.CancelFunc) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.claimed {
		return false
	}
	l.claimed = true
	l.stop = stop
	return true
}

func (l *Lifecycle) finish(cause error) {
	err := fmt.Errorf("the %s has stopped", l.name)
	if cause != nil {
		err = fmt.Errorf("%w: %w", err, cause)
	}
	l.mu.Lock()
	l.err = err
	l.mu.Unlock()
	l.release()
	close(l.done)
}

// Err returns nil until the role has stopped, and then an error that says so, with the cause if it has failed.
func (l *Lifecycle) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}
