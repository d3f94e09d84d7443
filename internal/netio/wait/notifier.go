package wait

// A Notifier wakes one goroutine that has work to redo. Notifications that come while it works count as one.
type Notifier chan struct{}

// NewNotifier returns a Notifier with no notification pending.
func NewNotifier() Notifier { return make(Notifier, 1) }

// Notify wakes the goroutine that receives from n. It never blocks.
func (n Notifier) Notify() {
	select {
	case n <- struct{}{}:
	default:
	}
}
