package throttle_test

import (
	"context"
	"errors"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/throttle"
)

const rate = 1 << 20

// startBulk has each of 32 writers send a quarter of a second's worth, and returns what waits for them.
func startBulk(ctx context.Context) (*throttle.Throttle, *sync.WaitGroup) {
	shared := throttle.New()
	shared.SetRate(rate)
	var writers sync.WaitGroup
	for range 32 {
		writers.Go(func() { shared.Write(ctx, io.Discard, make([]byte, rate/4)) })
	}
	return shared, &writers
}

func TestWritersShareTheRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		_, writers := startBulk(t.Context())
		writers.Wait()
		if took := time.Since(start); took < 7800*time.Millisecond || took > 8*time.Second {
			t.Errorf("8 s of data took %v", took)
		}
	})
}

func TestASmallWriteGoesAheadOfBulk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared, writers := startBulk(t.Context())
		defer writers.Wait()
		time.Sleep(time.Second)
		start := time.Now()
		shared.Write(t.Context(), io.Discard, []byte("a keystroke"))
		if took := time.Since(start); took > 25*time.Millisecond {
			t.Errorf("it took %v", took)
		}
	})
}

func TestWritesUnderWayFollowANewRate(t *testing.T) {
	for newRate, within := range map[int64]time.Duration{0: 25 * time.Millisecond, 7 * rate: time.Second} {
		synctest.Test(t, func(t *testing.T) {
			shared, writers := startBulk(t.Context())
			time.Sleep(time.Second)
			start := time.Now()
			shared.SetRate(newRate)
			writers.Wait()
			if took := time.Since(start); took > within {
				t.Errorf("at %d, the rest took %v", newRate, took)
			}
		})
	}
}

func TestAWriteEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared, writers := startBulk(t.Context())
		defer writers.Wait()
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		if _, err := shared.Write(ctx, io.Discard, make([]byte, rate)); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}
