package client

import (
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestTypedSettings(t *testing.T) {
	t.Setenv("TW_CARRIER", "xhttp")
	t.Setenv("TW_RESUME_FOR", "1h")
	got := twtest.Must(Config{Proxy: "direct", ResumeFor: time.Minute}.settings())
	if got.Carrier != "xhttp" || got.Proxy != "direct" || got.ResumeFor.Value() != time.Minute {
		t.Errorf("got %+v", got)
	}
	if got := twtest.Must(Config{IgnoreEnv: true}.settings()); got.Carrier != "auto" {
		t.Errorf("with IgnoreEnv, the carrier is %s", got.Carrier)
	}
	_, err := Config{Carrier: "upgrade", Settings: map[string]string{"carrier": "upgrade"}}.settings()
	if err == nil {
		t.Error("a setting was accepted twice")
	}
}
