package congestion

import (
	"testing"
	"time"
)

func TestOnlyRandomLossCallsForBBR(t *testing.T) {
	const ms = time.Millisecond
	for name, tc := range map[string]struct {
		atLoss reading
		want   bool
	}{
		"a lossy path":         {atLoss: reading{window: 200, rtt: 61 * ms, minRTT: 60 * ms}, want: true},
		"loss and jitter":      {atLoss: reading{window: 17, rtt: 45 * ms, minRTT: 10 * ms}, want: true},
		"a queue that is full": {atLoss: reading{window: 125, rtt: 130 * ms, minRTT: 30 * ms}, want: false},
	} {
		var history lossHistory
		r := tc.atLoss
		r.sent = 1<<32 - 500 // The count wraps.
		for range 10 {
			r.sent += 200
			r.retransmitted++
			history.add(r)
		}
		r.sent += cleanSegments / 2
		history.add(r)
		if history.wantsBBR != tc.want {
			t.Errorf("%s: BBR is wanted: %v", name, history.wantsBBR)
		}
		r.sent += cleanSegments
		history.add(r)
		if history.wantsBBR {
			t.Errorf("%s: BBR stays after the losses have stopped", name)
		}
	}
}
