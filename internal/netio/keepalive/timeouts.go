package keepalive

import "time"

// The timeouts that all roles share. They are variables only so that [Shorten] can change them; nothing else may.
var (
	// Interval is the time between two keepalives.
	Interval = 4 * time.Second

	// Timeout is the silence after which a path counts as dead.
	Timeout = 3 * Interval

	// Frequent replaces Interval on a server's few long-lived connections to a relay, because some reverse proxies
	// cut a response that is silent for a few seconds.
	Frequent = 2 * time.Second

	// Handshake is the time that a peer has from its first byte until it is logged in.
	Handshake = 30 * time.Second
)

// divisor is 1 unless a test binary has called Shorten.
var divisor time.Duration = 1

// Shorten divides the timeouts of this package, and every later result of [Scale], by factor, which must be at
// least 1. It is for tests only. It takes no lock, so call it once, at the start of TestMain.
func Shorten(factor int) {
	divisor = time.Duration(factor)
	Interval = Scale(Interval)
	Timeout = Scale(Timeout)
	Frequent = Scale(Frequent)
	Handshake = Scale(Handshake)
}

// Scale returns d, or a fraction of it in a test binary that has called [Shorten]. Call it where the duration is
// used: a package variable would be set before Shorten runs.
func Scale(d time.Duration) time.Duration {
	return d / divisor
}
