// Package dates reads durations and dates as people type them, and shows the time at which access expires.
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

const (
	expiryHint      = "write a duration such as 8h or 7d, a date such as 2030-03-04 or 2030-03-04T17:00, or never"
	leaseExpiryHint = "write a duration such as 30m or 2h, or a date such as 2030-03-04T17:00"
)

const (
	// maxDays is about a century, which is well within the range of a time.Duration.
	maxDays = 36500

	// maxYear ensures that a date has a year of four digits in every time zone.
	maxYear = 9998
)

var (
	// durationPattern captures weeks, days, and the rest, which is for time.ParseDuration.
	durationPattern = regexp.MustCompile(`^(?:(\d{1,4})w)?(?:(\d{1,5})d)?(.*)$`)

	// ambiguousDate matches dates such as 03/04/2030, which countries read differently.
	ambiguousDate = regexp.MustCompile(`^\d{1,2}[/.-]\d{1,2}[/.-]\d{2,4}`)

	// monthsOrMinutes matches durations such as 6M. After a larger unit, as in 1H30M, an M can only mean minutes.
	monthsOrMinutes = regexp.MustCompile(`^[+-]?[\d.]+M(?:$|\d)`)

	layouts = []string{time.DateOnly, "2006-01-02T15:04", "2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", time.RFC3339}
)

// ErrAmbiguous is in the error for a duration such as 6M.
var ErrAmbiguous = errors.New("ambiguous: M could mean months or minutes")

// ParseExpiry reads a duration from now, or an ISO date in now's time zone. The result is after now, and is rounded
// up to a whole second. A date without a time means the start of that day, as it does to sshd.
// "never" and "" give the zero time.
func ParseExpiry(text string, now time.Time) (time.Time, error) {
	text = strings.TrimSpace(text)
	if text == "" || strings.EqualFold(text, "never") {
		return time.Time{}, nil
	}
	expires, err := parseDurationOrDate(text, now)
	if err != nil {
		return time.Time{}, hint.Wrap(err, expiryHint)
	}
	if !expires.After(now) {
		return time.Time{}, hint.Wrap(fmt.Errorf("%q is in the past", text), expiryHint)
	}
	return expires.Add(time.Second - time.Nanosecond).Truncate(time.Second), nil
}

// ParseLeaseExpiry is like [ParseExpiry], but refuses "never", because a lease must expire. "" still gives the zero time.
func ParseLeaseExpiry(text string, now time.Time) (time.Time, error) {
	if strings.TrimSpace(text) == "" {
		return time.Time{}, nil
	}
	expires, err := ParseExpiry(text, now)
	if err != nil {
		return time.Time{}, hint.Wrap(err, leaseExpiryHint)
	}
	if expires.IsZero() {
		return time.Time{}, hint.New("a lease must end", leaseExpiryHint)
	}
	return expires, nil
}

// ParseExtension reads the extension of a lease, and returns a function from the old expiry to the new one.
// A duration is added to the old expiry, and a date replaces it.
func ParseExtension(text string) (func(expires time.Time) time.Time, error) {
	if duration, err := ParseDuration(text); err == nil {
		return func(expires time.Time) time.Time { return expires.Add(duration) }, nil
	}
	date, err := ParseLeaseExpiry(text, time.Now())
	if err != nil {
		return nil, err
	}
	return func(time.Time) time.Time { return date }, nil
}

func parseDurationOrDate(text string, now time.Time) (time.Time, error) {
	duration, err := ParseDuration(text)
	if err == nil {
		return now.Add(duration), nil
	}
	if errors.Is(err, ErrAmbiguous) {
		return time.Time{}, err
	}
	return ParseDate(text, now.Location())
}

// ParseDate reads an ISO date, with or without a time. A date that names no offset is in zone.
func ParseDate(text string, zone *time.Location) (time.Time, error) {
	iso := strings.ToUpper(strings.Replace(text, " ", "T", 1))
	for _, layout := range layouts {
		date, err := time.ParseInLocation(layout, iso, zone)
		if err == nil && date.Year() <= maxYear {
			return date, nil
		}
	}
	if ambiguousDate.MatchString(text) {
		return time.Time{}, fmt.Errorf("%q is ambiguous: day and month could be either way round", text)
	}
	return time.Time{}, fmt.Errorf("%q is neither a duration nor a date", text)
}

// ParseDuration is like time.ParseDuration, but also knows w for weeks and d for days, and ignores case and spaces.
// It refuses a duration that starts with the unit M, with [ErrAmbiguous].
func ParseDuration(text string) (time.Duration, error) {
	compact := strings.ReplaceAll(text, " ", "")
	if monthsOrMinutes.MatchString(compact) {
		return 0, hint.Wrap(fmt.Errorf("%q is %w", text, ErrAmbiguous), "write minutes as in 6m, and months in days, as in 180d")
	}
	compact = strings.ToLower(compact)
	match := durationPattern.FindStringSubmatch(compact)
	if compact == "" || match == nil {
		return 0, notADuration(text)
	}
	// The pattern allows only a few digits, and a part that is missing counts as zero.
	weeks, _ := strconv.Atoi(match[1])
	days, _ := strconv.Atoi(match[2])
	rest := match[3]

	days += 7 * weeks
	if days > maxDays {
		return 0, notADuration(text)
	}
	wholeDays := time.Duration(days) * 24 * time.Hour
	if rest == "" {
		return wholeDays, nil
	}
	remainder, err := time.ParseDuration(rest)
	if err != nil {
		return 0, notADuration(text)
	}
	return wholeDays + remainder, nil
}

func notADuration(text string) error {
	return fmt.Errorf("%q is not a duration such as 30m, 8h or 7d", text)
}

// Format shows an expiry in the local time zone, which it names. It shows the zero time as "never".
func Format(expires time.Time) string {
	if expires.IsZero() {
		return "never"
	}
	return expires.Local().Format("2006-01-02 15:04 MST")
}
