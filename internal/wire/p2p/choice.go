package p2p

import "time"

// The direct path is used unless it is clearly the worse one. Round trips can be compared at once. Rates cannot be foreseen:
// QUIC costs more CPU than TCP, and its congestion control takes every loss for a full link, where the kernel's may not. So
// when a transfer has filled the direct path, and the relay might do better, the client lets the transfer try the relay.
const (
	// SampleTime is how long one [Sample] lasts.
	SampleTime = 500 * time.Millisecond

	// VerdictLifetime is how long the outcome of a comparison stands.
	VerdictLifetime = 15 * time.Minute

	// A path has had its start after this many round trips, and after one sample at least.
	startRoundTrips = 10

	// A relay is not expected to carry more than this in one of its round trips.
	relayWindow = 2 << 20

	// A trial ends after trialSamples in which the relay was full, and the last half of them counts. If the transfer ends
	// first, the trial is given up after maxTrialSamples in all.
	trialSamples    = 8
	maxTrialSamples = 20

	// The relay wins if it is this much faster at the end of a trial, or that much for a second before.
	finalMargin = 1.1
	earlyMargin = 1.5
)

// RoundTrips are the shortest of the two paths.
type RoundTrips struct {
	Direct time.Duration
	Relay  time.Duration
}

// DirectIsFarther reports whether the direct path is clearly the longer one.
func (r RoundTrips) DirectIsFarther() bool { return r.Direct > r.Relay*3/2+5*time.Millisecond }

func (r RoundTrips) relayIsFar() bool { return r.Relay > 2*r.Direct+10*time.Millisecond }

// A Sample is what a stream has carried in about [SampleTime].
type Sample struct {
	Rate float64 // Rate is in bytes a second, both ways together.
	Full bool    // Full says that a sender has had to wait for the path.
}

// A Watch looks at the samples of the direct path, to decide whether the relay deserves a trial.
type Watch struct {
	RoundTrips RoundTrips
	fullFor    time.Duration
}

// Add takes the next sample, and the path's [Path.Queue]. It reports whether to try the relay against that sample's rate.
func (w *Watch) Add(s Sample, queue time.Duration) bool {
	if !s.Full {
		w.fullFor = 0
		return false
	}
	w.fullFor += SampleTime
	hasStarted := w.fullFor >= SampleTime+max(SampleTime, startRoundTrips*w.RoundTrips.Direct)
	if !hasStarted || s.Rate*w.RoundTrips.Relay.Seconds() > relayWindow {
		return false
	}
	// A queue shows that QUIC has filled a link, which a distant relay will hardly get round.
	fillsLink := queue > max(w.RoundTrips.Direct/4, 2*time.Millisecond)
	return !fillsLink || !w.RoundTrips.relayIsFar()
}

// A Verdict is the outcome of a trial.
type Verdict int

// These are the verdicts.
const (
	Undecided Verdict = iota // The trial goes on.
	GivenUp                  // The transfer has ended too soon.
	DirectWins
	RelayWins
)

// A Trial compares the samples of the relay with the rate that the direct path had.
type Trial struct {
	DirectRate float64
	samples    []Sample
	full       []Sample
}

// Add takes the next sample.
func (t *Trial) Add(s Sample) Verdict {
	t.samples = append(t.samples, s)
	if s.Full {
		t.full = append(t.full, s)
	}
	const earlySamples = 2
	switch {
	case len(t.samples) >= earlySamples && meanOfLast(t.samples, earlySamples) > earlyMargin*t.DirectRate:
		return RelayWins
	case len(t.full) == trialSamples && meanOfLast(t.full, trialSamples/2) > finalMargin*t.DirectRate:
		return RelayWins
	case len(t.full) == trialSamples:
		return DirectWins
	case len(t.samples) == maxTrialSamples:
		return GivenUp
	default:
		return Undecided
	}
}

func meanOfLast(samples []Sample, count int) float64 {
	sum := 0.0
	for _, s := range samples[len(samples)-count:] {
		sum += s.Rate
	}
	return sum / float64(count)
}
