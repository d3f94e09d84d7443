// Package bell wakes a goroutine without waiting for it.
package bell

// A Bell wakes one goroutine that has work to redo. Rings that come while it works count as one.
type Bell chan struct{}

// New returns a bell that has not rung.
func New() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}
