package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestResultsCannotControlTheTerminal(t *testing.T) {
	const name = "a\x1b[2J\r\u009b\u202e\x7f\u3000é"
	for _, asJSON := range []bool{false, true} {
		var out strings.Builder
		twtest.Check(t, (&app{stdout: &out, json: asJSON}).showRevoked(name, "Revoked user "+name+"."))
		if display.HasControl(strings.TrimSuffix(out.String(), "\n")) {
			t.Errorf("tw printed %q", out.String())
		}
		twtest.Contains(t, out.String(), "\u3000é")
		var result struct{ Name string }
		if asJSON && (json.Unmarshal([]byte(out.String()), &result) != nil || result.Name != name) {
			t.Errorf("%s does not hold the name", out.String())
		}
	}
}
