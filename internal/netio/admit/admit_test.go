package admit

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// A crowd takes slots for connections named like "a1", whose letter is their source.
type crowd struct {
	limiter Limiter[byte]
	slots   map[string]*Slot[byte]

	mu      sync.Mutex
	aborted []string
}

func newCrowd(maxHandshakes, maxPerSource int) *crowd {
	return &crowd{
		limiter: Limiter[byte]{MaxHandshakes: maxHandshakes, MaxPerSource: maxPerSource},
		slots:   make(map[string]*Slot[byte]),
	}
}

func (c *crowd) arrive(names ...string) {
	for _, name := range names {
		c.slots[name], _ = c.limiter.Take(name[0], time.Now().Add(time.Minute), func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.aborted = append(c.aborted, name)
		})
		synctest.Wait()
	}
}

func (c *crowd) wantAborted(t *testing.T, want ...string) {
	t.Helper()
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Equal(c.aborted, want) {
		t.Errorf("%v were aborted, want %v", c.aborted, want)
	}
}

func TestTheOldestHandshakeGivesWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCrowd(3, 10)
		c.arrive("a1", "b1", "c1", "d1", "e1")
		c.wantAborted(t, "a1", "b1")
	})
}

func TestAFloodDisplacesItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCrowd(3, 10)
		c.arrive("u1", "a1", "a2", "a3", "a4", "a5")
		c.wantAborted(t, "a1", "a2", "a3")
	})
}

func TestOnlyUnfinishedHandshakesGiveWayAtOneSource(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCrowd(10, 2)
		c.arrive("b1", "a1", "a2")
		c.slots["a1"].Finish()
		c.arrive("a3")
		c.slots["a3"].Finish()
		c.arrive("a4")
		c.wantAborted(t, "a2")
		if c.slots["a4"] != nil {
			t.Error("a source has more slots than it may")
		}

		c.limiter.Exempt = func(key byte) bool { return key == 'a' }
		c.arrive("a5")
		if c.slots["a5"] == nil {
			t.Error("an exempt source was refused")
		}
	})
}

func TestOnlyUnfinishedHandshakesTimeOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCrowd(10, 10)
		c.arrive("a1", "a2", "b1")
		c.slots["a1"].Finish()
		c.slots["b1"].Release()
		time.Sleep(time.Hour)
		c.wantAborted(t, "a2")

		for _, slot := range c.slots {
			slot.Release()
		}
		if c.limiter.handshakes != 0 || len(c.limiter.sources) != 0 || len(c.limiter.busiest) != 0 {
			t.Error("released slots are still counted")
		}
	})
}
