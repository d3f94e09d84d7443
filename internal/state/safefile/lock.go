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

const lockPatience = time.Minute

// Lock waits for the lock file at path, which excludes other processes and other callers in this one.
// The system frees the lock when its holder dies.
func Lock(ctx context.Context, path string) (unlock func(), err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, lockPatience, ErrLocked)
	defer cancel()
	for {
		if unlock, err := TryLock(path); !errors.Is(err, ErrLocked) {
			return unlock, err
		}
		select {
		case <-time.After(5 * time.Millisecond):
		case <-ctx.Done():
			return nil, fmt.Errorf("lock %s: %w", path, context.Cause(ctx))
		}
	}
}

// TryLock is [Lock] without the wait: it returns [ErrLocked] at once.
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
