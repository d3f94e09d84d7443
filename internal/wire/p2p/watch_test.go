package p2p

import (
	"testing"
	"time"
)

// The last sample of a transfer is full for only a part of its time, and ends with no queue.
func TestTheEndOfATransferStartsNoTrial(t *testing.T) {
	for name, steady := range map[string]struct {
		rate  float64
		queue time.Duration
	}{
		"the link is full":                  {rate: 12e6, queue: 5 * time.Millisecond},
		"the relay could not carry so much": {rate: 80e6},
	} {
		watch := Watch{RoundTrips: RoundTrips{Direct: 5 * time.Millisecond, Relay: 100 * time.Millisecond}}
		for range 10 {
			if watch.Add(Sample{Rate: steady.rate, Full: true}, steady.queue) {
				t.Errorf("%s: the transfer has started a trial", name)
			}
		}
		if watch.Add(Sample{Rate: steady.rate / 10, Full: true}, 0) {
			t.Errorf("%s: its end has started a trial", name)
		}
	}
}

func TestAPathThatStaysSlowGetsATrialAtItsWholeRate(t *testing.T) {
	const rate = 1e6
	for relay, samples := range map[time.Duration]int{60 * time.Millisecond: 2, 200 * time.Millisecond: 4} {
		watch := Watch{RoundTrips: RoundTrips{Direct: 60 * time.Millisecond, Relay: relay}}
		for range samples - 1 {
			if watch.Add(Sample{Rate: rate, Full: true}, 0) {
				t.Errorf("a relay at %s is tried too soon", relay)
			}
		}
		if !watch.Add(Sample{Rate: rate / 10, Full: true}, 0) {
			t.Errorf("a relay at %s is not tried", relay)
		}
		if watch.Rate() != rate {
			t.Errorf("a relay at %s is tried against %g", relay, watch.Rate())
		}
	}
}

// Where the processor is the limit, no sender waits for the relay's path.
func TestARelayThatIsFasterWinsWithoutBeingFull(t *testing.T) {
	trial := Trial{DirectRate: 100e6}
	verdict := Undecided
	for verdict == Undecided {
		verdict = trial.Add(Sample{Rate: 130e6})
	}
	if verdict != RelayWins {
		t.Errorf("the verdict is %d", verdict)
	}
}
