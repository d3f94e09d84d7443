package keepalive

import (
	"testing"
	"time"
)

func TestShortenDividesEveryTimeout(t *testing.T) {
	if got := Scale(time.Second); got != time.Second {
		t.Errorf("before Shorten, Scale(1s) = %v", got)
	}
	original := map[*time.Duration]time.Duration{
		&Interval:  Interval,
		&Timeout:   Timeout,
		&Frequent:  Frequent,
		&Handshake: Handshake,
	}
	t.Cleanup(func() {
		divisor = 1
		for timeout, was := range original {
			*timeout = was
		}
	})

	Shorten(4)
	for timeout, was := range original {
		if *timeout != was/4 {
			t.Errorf("%v became %v", was, *timeout)
		}
	}
	if got := Scale(time.Second); got != 250*time.Millisecond {
		t.Errorf("after Shorten, Scale(1s) = %v", got)
	}
}
