package request_test

import (
	"testing"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/text/bitrate"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
)

func TestLimits(t *testing.T) {
	s := accesstest.New(t)
	s.Add(twtest.Must(s.Parser.User(t.Context(), decode(t, `{"name": "ann", "ports": ["1"], "rate": "1MB/s", "max_sessions": 3}`))))
	for body, want := range map[string]access.Limits{
		`{"copy_from": "ann"}`:                         {Rate: 8 * bitrate.Mbit, MaxSessions: 3},
		`{"copy_from": "ann", "rate": "None"}`:         {MaxSessions: 3},
		`{"copy_from": "ann", "max_sessions": "none"}`: {Rate: 8 * bitrate.Mbit},
		`{"rate": "", "max_sessions": "5"}`:            {MaxSessions: 5},
	} {
		accesstest.Equal(t, body, twtest.Must(s.Parser.User(t.Context(), decode(t, body))).Limits, want)
	}
	for body, field := range map[string]string{
		`{"rate": "0"}`:          "rate",
		`{"rate": "20MB"}`:       "rate",
		`{"max_sessions": 0}`:    "max_sessions",
		`{"max_sessions": -1}`:   "max_sessions",
		`{"max_sessions": 1.5}`:  "max_sessions",
		`{"max_sessions": 1e30}`: "max_sessions",
	} {
		_, err := s.Parser.User(t.Context(), decode(t, body))
		expectField(t, err, field)
	}
}
