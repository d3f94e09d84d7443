package token

import (
	"context"
	"log/slog"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/wait"
)

const (
	// usePrecision is how much later than its recorded last use a token may have been used.
	usePrecision = time.Minute

	// useRetry is how long after a failed write the next one is tried.
	useRetry = 10 * time.Second
)

// noteUse leaves it to [Tokens.RecordUses] to store that the token with that hash is used now, unless its recorded
// last use is close enough. It never waits for the disk.
func (ts *Tokens) noteUse(hash string, recorded time.Time) {
	now := ts.now()
	if now.Sub(recorded).Abs() < usePrecision {
		return
	}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.uses[hash] = now.Truncate(time.Second)
	ts.used.Notify()
}

// RecordUses stores when tokens were last used, until ctx ends. Without it, [Tokens.Find] records no use.
func (ts *Tokens) RecordUses(ctx context.Context, log *slog.Logger) {
	for stopping := false; !stopping; {
		select {
		case <-ts.used:
		case <-ctx.Done():
			stopping = true
		}
		if err := ts.flushUses(context.WithoutCancel(ctx)); err != nil {
			log.Error("the last use of a token is not recorded", "problem", err)
			wait.Sleep(ctx, useRetry)
		}
	}
}

func (ts *Tokens) flushUses(ctx context.Context) error {
	ts.mu.Lock()
	uses := ts.uses
	ts.uses = make(map[string]time.Time)
	ts.mu.Unlock()
	for hash, used := range uses {
		if err := ts.db.PutTokenUse(ctx, hash, used); err != nil {
			return err
		}
	}
	return nil
}
