// Package dates reads and shows the time at which access ends.
package dates

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

const spelling = "write a span such as 8h or 7d, a date such as 2030-03-04 or 2030-03-04T17:00, or never"

var (
	longUnits = regexp.MustCompile(`^(?:(\d{1,4})w)?(?:(\d{1,5})d)?(.*)$`)
	dayFirst  = regexp.MustCompile(`^\d{1,2}[/.-]\d{1,2}[/.-]\d{2,4}`)
	layouts   = []string{time.DateOnly, "2006-01-02T15:04", "2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", time.RFC3339}
)

// ParseExpiry reads a span from now, or an ISO date in now's time zone, and returns a whole second after now.
// A date without a time means the start of that day, as it does to sshd. "never" and "" give the zero time.
func ParseExpiry(text string, now time.Time) (time.Time, error) {
	text = strings.TrimSpace(text)
	if text == "" || strings.EqualFold(text, "never") {
		return time.Time{}, nil
	}
	end, err := parse(text, now)
	if err == nil && !end.After(now) {
		err = fmt.Errorf("%q is in the past", text)
	}
	if err != nil {
		return time.Time{}, hint.Wrap(err, spelling)
	}
	return end.Add(time.Second - 1).Truncate(time.Second), nil
}

// ParseEnd is like [ParseExpiry], for what must end: "" is the zero time, and "never" is refused.
func ParseEnd(text string, now time.Time) (time.Time, error) {
	end, err := ParseExpiry(text, now)
	if err == nil && end.IsZero() && strings.TrimSpace(text) != "" {
		err = errors.New("a lease must end")
	}
	return end, hint.Wrap(err, "write a span such as 30m or 2h, or a date such as 2030-03-04T17:00")
}

// ParseLater reads a span to add to an end, or a date to take its place.
func ParseLater(text string) (func(end time.Time) time.Time, error) {
	if span, err := ParseDuration(text); err == nil {
		return func(end time.Time) time.Time { return end.Add(span) }, nil
	}
	date, err := ParseEnd(text, time.Now())
	return func(time.Time) time.Time { return date }, err
}

func parse(text string, now time.Time) (time.Time, error) {
	if span, err := ParseDuration(text); err == nil {
		return now.Add(span), nil
	}
	return ParseDate(text, now.Location())
}

// ParseDate reads an ISO date, with or without a time. One that names no offset is in zone.
func ParseDate(text string, zone *time.Location) (time.Time, error) {
	for _, layout := range layouts {
		if t, err := time.ParseInLocation(layout, strings.ToUpper(strings.Replace(text, " ", "T", 1)), zone); err == nil && t.Year() < 9999 {
			return t, nil
		}
	}
	if dayFirst.MatchString(text) {
		return time.Time{}, fmt.Errorf("%q is ambiguous: day and month could be either way round", text)
	}
	return time.Time{}, fmt.Errorf("%q is neither a span nor a date", text)
}

// ParseDuration is like time.ParseDuration, but also knows w for weeks and d for days.
func ParseDuration(text string) (time.Duration, error) {
	bad := fmt.Errorf("%q is not a span such as 30m, 8h or 7d", text)
	parts := longUnits.FindStringSubmatch(strings.ToLower(strings.ReplaceAll(text, " ", "")))
	if parts == nil || parts[0] == "" {
		return 0, bad
	}
	weeks, _ := strconv.Atoi(parts[1])
	days, _ := strconv.Atoi(parts[2])
	if days += 7 * weeks; days > 36500 {
		return 0, bad
	}
	span := time.Duration(days) * 24 * time.Hour
	if parts[3] == "" {
		return span, nil
	}
	rest, err := time.ParseDuration(parts[3])
	if err != nil {
		return 0, bad
	}
	return span + rest, nil
}

// Format shows end in the local time zone, which it names.
func Format(end time.Time) string {
	if end.IsZero() {
		return "never"
	}
	return end.Local().Format("2006-01-02 15:04 MST")
}
