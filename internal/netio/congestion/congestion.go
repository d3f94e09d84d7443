// Package congestion has a TCP connection use BBR while its path loses packets at random.
//
// Reno and CUBIC take every loss for a full link, so a path that loses one packet in 200 gets a fortieth of its rate. BBR
// does not. But beside those two in a long queue it gets a fraction of a fair share, so it is no choice for every path.
//
// The two kinds of loss are told apart as in TCP Veno (Fu and Liew, 2003): a loss is random if the connection has few
// packets of its own in the queue. Only Linux lets a program do this, and only once the module tcp_bbr is loaded.
package congestion

import "time"

const (
	// A loss is random while fewer than this many of the connection's segments are queued.
	shortBacklog = 16

	// BBR takes over after randomLosses in a row, and gives way again after cleanSegments without any loss.
	randomLosses  = 3
	cleanSegments = 20_000
)

// A reading is what the kernel says of a connection. The counts start with the connection, and may wrap.
type reading struct {
	sent          uint32 // sent counts segments.
	retransmitted uint32
	window        uint32 // window is the congestion window, in segments.
	rtt           time.Duration
	minRTT        time.Duration
}

// backlog estimates how many of the connection's segments wait in the path's queue.
func (r reading) backlog() float64 {
	if r.rtt <= r.minRTT {
		return 0
	}
	return float64(r.window) * float64(r.rtt-r.minRTT) / float64(r.rtt)
}

// A lossHistory decides from one reading after another whether BBR is to be used.
type lossHistory struct {
	wantsBBR      bool
	random        uint32 // random counts the latest losses that were all random.
	retransmitted uint32 // retransmitted is that of the last reading.
	sentAtLoss    uint32 // sentAtLoss is how many segments had been sent at the last loss.
}

func (h *lossHistory) add(r reading) {
	lost := r.retransmitted - h.retransmitted
	h.retransmitted = r.retransmitted
	if lost == 0 {
		if r.sent-h.sentAtLoss > cleanSegments {
			h.random = 0
			h.wantsBBR = false
		}
		return
	}
	h.sentAtLoss = r.sent
	if r.backlog() >= shortBacklog {
		h.random = 0
		return
	}
	h.random += lost
	if h.random >= randomLosses {
		h.wantsBBR = true
	}
}
