// Package display writes quantities as people read them, and makes untrusted text safe to print.
package display

import (
	"fmt"
	"strconv"
	"time"

	"github.com/dustin/go-humanize/english"
)

const day = 24 * time.Hour

// Count returns "1 session" or "2 sessions". Unlike english.Plural, it puts no commas into the number.
func Count(n int, noun string) string {
	return strconv.Itoa(n) + " " + english.PluralWord(n, noun, "")
}

// Bytes returns a size such as "3.4 MB". From 1 kB up it always has one decimal, which humanize.Bytes does not.
func Bytes(n int64) string {
	const (
		prefixes = "kMGTPE"
		rollover = 999.95 // This size would be printed as 1000.0.
	)
	if n < 1000 {
		return fmt.Sprintf("%d B", n)
	}
	size := float64(n) / 1000
	prefix := 0
	for size >= rollover {
		size /= 1000
		prefix++
	}
	return fmt.Sprintf("%.1f %cB", size, prefixes[prefix])
}

// Duration returns a length of time in one unit, such as "3 h". A negative duration is shown as zero.
func Duration(d time.Duration) string {
	d = max(d, 0)
	switch {
	case d < time.Minute:
		return fmt.Sprintf("%d s", d/time.Second)
	case d.Round(time.Minute) < time.Hour:
		return fmt.Sprintf("%d min", d.Round(time.Minute)/time.Minute)
	case d < 2*day:
		return fmt.Sprintf("%d h", d.Round(time.Hour)/time.Hour)
	default:
		return fmt.Sprintf("%d days", d.Round(day)/day)
	}
}

// Ago returns how long ago t was, or "never" for the zero time.
func Ago(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return Duration(time.Since(t)) + " ago"
}
