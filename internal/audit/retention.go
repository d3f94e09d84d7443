package audit

import "time"

// Floor is the shortest retention that a page or a token can set.
const Floor = 30 * 24 * time.Hour

// tolerance is how far the wall clock may move between two readings of a [Clock], beyond the time that has been
// measured, and still be believed. It covers a restart, or a night with the host turned off.
const tolerance = 24 * time.Hour

// A Clock tells the time by which events grow old. It follows the wall clock, but not across a jump forward: from
// there on it counts only the time that the server has really run, until the wall clock has kept steady for [Floor].
// A long stop looks like a jump, so events are then kept for longer than their retention, and never for less.
type Clock struct {
	confirmed time.Time     // confirmed has certainly been reached.
	wall      time.Time     // wall is the last reading.
	steadyFor time.Duration // steadyFor is the running time since the wall clock last jumped.
}

// NewClock returns a clock that goes on from the last time that is known to have been reached. If that is zero, it
// believes its first reading.
func NewClock(confirmed time.Time) *Clock { return &Clock{confirmed: confirmed} }

// Advance takes a reading of the wall clock, and the time that a monotonic clock has measured since the last one.
// It returns the time that has certainly been reached, which is after wall if the wall clock was set back.
func (c *Clock) Advance(wall time.Time, ran time.Duration) time.Time {
	wall = wall.Round(0) // With no monotonic reading, it is compared by the wall clock.
	if c.confirmed.IsZero() {
		c.confirmed = wall
	}
	c.confirmed = c.confirmed.Add(ran)
	c.steadyFor += ran
	if wall.Sub(c.wall.Add(ran)).Abs() > tolerance {
		c.steadyFor = 0
	}
	c.wall = wall
	if wall.Sub(c.confirmed).Abs() <= tolerance || c.steadyFor >= Floor {
		c.confirmed = wall
	}
	return c.confirmed
}
