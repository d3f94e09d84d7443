package safefile

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gofrs/flock"
)

// ErrLocked says that another holder has the lock.
var ErrLocked = errors.New("locked by another process")

const (
	lockTimeout    = time.Minute
	lockRetryDelay = 5 * time.Millisecond
)

// Lock takes the lock file at path, which excludes other processes and other callers in this one. It waits until ctx
// ends, and for a minute at most. A lock that is free is taken even if ctx has ended.
// The caller must call unlock, but the system also frees the lock when its holder dies.
func Lock(ctx context.Context, path string) (unlock func(), err error) {
	// TryLockContext makes no attempt once ctx has ended, and a cancelled command may need the lock to clean up.
	unlock, err = TryLock(path)
	if !errors.Is(err, ErrLocked) {
		return unlock, err
	}

	ctx, cancel := context.WithTimeoutCause(ctx, lockTimeout, ErrLocked)
	defer cancel()
	lock := flock.New(path)
	held, err := lock.TryLockContext(ctx, lockRetryDelay)
	if held {
		return func() { lock.Close() }, nil
	}
	if ctx.Err() != nil {
		return nil, fmt.Errorf("lock %s: %w", path, context.Cause(ctx))
	}
	return nil, err
}

// TryLock is like [Lock], but returns [ErrLocked] instead of waiting.
func TryLock(path string) (unlock func(), err error) {
	lock := flock.New(path)
	held, err := lock.TryLock()
	if err != nil {
		return nil, err
	}
	if !held {
		return nil, ErrLocked
	}
	return func() { lock.Close() }, nil
}
