package audit

import (
	"testing"
	"time"
)

func TestAClockBelievesAJumpOnlyOnceItHasLasted(t *testing.T) {
	const day = 24 * time.Hour
	start := time.Date(2030, time.March, 4, 0, 0, 0, 0, time.UTC)
	const jump = 40 * 365 * day
	clock := NewClock(start)
	for _, step := range []struct {
		what            string
		wall, ran, want time.Duration // wall and want count from start.
	}{
		{what: "a short stop", wall: time.Hour, ran: 0, want: time.Hour},
		{what: "running", wall: 60 * day, ran: 60*day - time.Hour, want: 60 * day},
		{what: "a jump", wall: jump, ran: day, want: 61 * day},
		{what: "running after it", wall: jump + 2*day, ran: 2 * day, want: 63 * day},
		{what: "a jump into the past", wall: -jump, ran: day, want: 64 * day},
		{what: "the right time again", wall: 65 * day, ran: day, want: 65 * day},
		{what: "a long sleep", wall: 165 * day, ran: 0, want: 65 * day},
		{what: "nearly steady", wall: 194 * day, ran: 29 * day, want: 94 * day},
		{what: "steady", wall: 195 * day, ran: day, want: 195 * day},
	} {
		if got := clock.Advance(start.Add(step.wall), step.ran).Sub(start); got != step.want {
			t.Errorf("after %s, it is at %v, want %v", step.what, got, step.want)
		}
	}
}
