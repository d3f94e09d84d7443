package serve

import "sync"

// A limiter hands out slots: a number in all, and a smaller number for each key.
type limiter[K comparable] struct {
	maxTotal int
	maxEach  int

	mu    sync.Mutex
	total int
	taken map[K]int
}

func newLimiter[K comparable](maxTotal, maxEach int) *limiter[K] {
	return &limiter[K]{maxTotal: maxTotal, maxEach: maxEach, taken: make(map[K]int)}
}

// acquire takes a slot for key, or reports false. The caller must release a slot that it has taken.
func (l *limiter[K]) acquire(key K) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.total >= l.maxTotal || l.taken[key] >= l.maxEach {
		return false
	}
	l.total++
	l.taken[key]++
	return true
}

func (l *limiter[K]) release(key K) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.total--
	l.taken[key]--
	if l.taken[key] == 0 {
		delete(l.taken, key)
	}
}
