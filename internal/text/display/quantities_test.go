package display

import (
	"testing"
	"time"
)

func TestQuantities(t *testing.T) {
	cases := []struct{ got, want string }{
		{Count(0, "user"), "0 users"},
		{Count(1, "user"), "1 user"},
		{Count(3000, "API token"), "3000 API tokens"},
		{Bytes(999), "999 B"},
		{Bytes(1000), "1.0 kB"},
		{Bytes(82_854_982), "82.9 MB"},
		{Bytes(999_949), "999.9 kB"},
		{Bytes(999_999), "1.0 MB"},
		{Duration(-time.Second), "0 s"},
		{Duration(time.Hour - 31*time.Second), "59 min"},
		{Duration(time.Hour - 30*time.Second), "1 h"},
		{Duration(2 * day), "2 days"},
	}
	for _, c := range cases {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
