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
	startRoundTrips = 8

	// The relay is tried once this many samples in a row speak for it. One is too few, since the last of any transfer looks slow
	// and has no queue. A far relay needs more, as its trial lengthens every round trip.
	doubtfulSamples    = 2
	doubtfulSamplesFar = 4

	// A relay is not expected to carry more than this in one of its round trips.
	relayWindow = 2 << 20

	// A trial ends after trialSamples in which the relay was full or the faster, and the last half of them counts. If the
	// transfer ends first, the trial is given up after maxTrialSamples in all.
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

	fullFor  time.Duration
	doubtful int // doubtful counts the latest samples that the relay might have beaten.
	lastRate float64
	rate     float64
}

// Add takes the next sample, and the path's [Path.Queue]. It reports whether to try the relay against [Watch.Rate].
func (w *Watch) Add(s Sample, queue time.Duration) bool {
	if !s.Full {
		*w = Watch{RoundTrips: w.RoundTrips}
		return false
	}
	w.fullFor += SampleTime
	w.rate = max(w.lastRate, s.Rate)
	w.lastRate = s.Rate
	if !w.relayMightBeat(s.Rate, queue) {
		w.doubtful = 0
		return false
	}
	w.doubtful++
	hasStarted := w.fullFor >= SampleTime+max(SampleTime, startRoundTrips*w.RoundTrips.Direct)
	if w.RoundTrips.relayIsFar() {
		return hasStarted && w.doubtful >= doubtfulSamplesFar
	}
	return hasStarted && w.doubtful >= doubtfulSamples
}

// Rate returns the better rate of the last two samples. Either may hold only the start or the end of a transfer.
func (w *Watch) Rate() float64 { return w.rate }

func (w *Watch) relayMightBeat(rate float64, queue time.Duration) bool {
	if rate*w.RoundTrips.Relay.Seconds() > relayWindow {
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
	busy       []Sample
}

// Add takes the next sample.
func (t *Trial) Add(s Sample) Verdict {
	t.samples = append(t.samples, s)
	if s.Full || s.Rate > t.DirectRate {
		t.busy = append(t.busy, s)
	}
	const earlySamples = 2
	switch {
	case len(t.samples) >= earlySamples && meanOfLast(t.samples, earlySamples) > earlyMargin*t.DirectRate:
		return RelayWins
	case len(t.busy) == trialSamples && meanOfLast(t.busy, trialSamples/2) > finalMargin*t.DirectRate:
		return RelayWins
	case len(t.busy) == trialSamples:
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
