package dates

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestParse(t *testing.T) {
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.FixedZone("", 3600))
	accepted := map[string]string{
		"8h":                   "2030-01-01T19:00:00Z",
		"7d":                   "2030-01-08T11:00:00Z",
		"1w 1d 30m":            "2030-01-09T11:30:00Z",
		"1ms":                  "2030-01-01T11:00:01Z",
		"2030-03-04":           "2030-03-03T23:00:00Z",
		"2030-03-04 17:00":     "2030-03-04T16:00:00Z",
		"2030-03-04T17:00:00Z": "2030-03-04T17:00:00Z",
		"Never":                "0001-01-01T00:00:00Z",
	}
	for text, want := range accepted {
		got, err := ParseExpiry(text, now)
		if err != nil || got.UTC().Format(time.RFC3339) != want {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}

	refused := map[string]string{
		"-1h":        "past",
		"0":          "past",
		"2029-12-31": "past",
		"03/04/2031": "ambiguous",
		"8":          "neither",
		"99999d":     "neither",
		"2031-02-30": "neither",
	}
	for text, want := range refused {
		_, err := ParseExpiry(text, now)
		twtest.Contains(t, fmt.Sprint(err), want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("1w2d3h")
	f.Add("2099-03-04 17:00+01:00")
	f.Fuzz(func(t *testing.T, text string) {
		now := time.Now()
		expires, err := ParseExpiry(text, now)
		if err != nil || expires.IsZero() {
			return
		}
		if !expires.After(now) || expires.UTC().Year() > 9999 {
			t.Fatalf("got %v", expires)
		}
	})
}

func TestMonthsOrMinutesAreRefused(t *testing.T) {
	for _, text := range []string{"6M", "6 M", "1.5M", "+6M", "6M30s"} {
		_, durationErr := ParseDuration(text)
		_, expiryErr := ParseExpiry(text, time.Now())
		_, leaseErr := ParseLeaseExpiry(text, time.Now())
		_, extensionErr := ParseExtension(text)
		for _, err := range []error{durationErr, expiryErr, leaseErr, extensionErr} {
			if !errors.Is(err, ErrAmbiguous) {
				t.Errorf("%q: %v", text, err)
			}
		}
	}
	for text, want := range map[string]time.Duration{"6m": 6 * time.Minute, "1H30M": 90 * time.Minute, "6MS": 6 * time.Millisecond} {
		if got, err := ParseDuration(text); got != want {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}
