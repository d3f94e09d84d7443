package config_test

import (
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/config"
)

func TestTypedFieldsCountAsFlags(t *testing.T) {
	settings := map[string]string{"address": "relay.example", "console": "true"}
	flags, err := config.MergeFlags(settings, map[string]string{
		"address":        "",
		"console":        config.BoolText(false),
		"plain_http":     config.BoolText(true),
		"max_sessions":   config.NumberText(0),
		"max_handshakes": config.NumberText(7),
		"max_lease":      config.DurationText(0),
		"resume_for":     config.DurationText(90500 * time.Millisecond),
		"sso_scopes":     config.ListText(nil),
		"trusted_proxy":  config.ListText([]string{"10.0.0.0/8", "::1"}),
	})
	if err != nil {
		t.Fatal(err)
	}
	got, err := config.Load(config.Sources{Flags: flags, IgnoreEnv: true})
	if err != nil {
		t.Fatal(err)
	}
	want := map[string]string{
		"address":        "relay.example",
		"console":        "true",
		"plain_http":     "true",
		"max_handshakes": "7",
		"resume_for":     "1m30.5s",
		"trusted_proxy":  "10.0.0.0/8,::1",
	}
	for key, text := range want {
		if got.Get(key) != text {
			t.Errorf("%s is %q, want %q", key, got.Get(key), text)
		}
	}
	if len(got.Origins) != len(want) {
		t.Errorf("these settings count as given: %v", got.Origins)
	}
	if len(settings) != 2 {
		t.Errorf("the caller's map has become %v", settings)
	}
}

func TestSettingGivenTwice(t *testing.T) {
	_, err := config.MergeFlags(map[string]string{"listen": ":1"}, map[string]string{"listen": ":1"})
	if err == nil || !strings.Contains(err.Error(), "listen is given twice") {
		t.Fatalf("got %v", err)
	}
}
