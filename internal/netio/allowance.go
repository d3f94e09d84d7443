package netio

import "sync/atomic"

// overdraft is the multiple of its limit at which an allowance is overdrawn.
const overdraft = 4

// An Allowance counts the memory that several goroutines hold, against a limit. It blocks nobody: each of them makes do
// with less while it is spent. A nil Allowance is never spent.
type Allowance struct {
	used  atomic.Int64
	limit atomic.Int64
}

// SetLimit sets the limit, in bytes.
func (a *Allowance) SetLimit(limit int64) { a.limit.Store(limit) }

// Add counts n more bytes, or fewer if n is negative.
func (a *Allowance) Add(n int) {
	if a != nil && n != 0 {
		a.used.Add(int64(n))
	}
}

// Used returns how much of the limit is taken.
func (a *Allowance) Used() int64 { return min(a.used.Load(), a.limit.Load()) }

// Spent reports whether the limit is reached.
func (a *Allowance) Spent() bool { return a != nil && a.used.Load() >= a.limit.Load() }

// Overdrawn reports whether so much is held that someone has paid no heed to Spent.
func (a *Allowance) Overdrawn() bool { return a != nil && a.used.Load() >= overdraft*a.limit.Load() }
