package dashboard

import (
	"net/http"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestSettingsAndFlags(t *testing.T) {
	s := twtest.Must(newSite(t, map[string]string{"dashboard": "127.0.0.1:0", "log_level": "info", "log_destinations": "false"}))
	browser := s.browser()
	patch := func(body string) reply { return s.send("PATCH", "/api/v1/settings", body, browser) }

	s.expect(patch(`{"log_destinations": true}`), http.StatusConflict)
	s.expect(patch(`{"dashboard": ":80"}`), http.StatusBadRequest)
	s.expect(patch(`{"log_level": "warn", "relay_listen": "nowhere"}`), http.StatusBadRequest)
	if s.hub.Level("log_level") != "info" {
		t.Error("half of a refused change took effect")
	}

	s.send("POST", "/settings", "log_level=DEBUG&log_format=json", browser)
	twtest.Contains(t, s.send("GET", "/logs", "", browser).text(), "--log-level overrules", `value="debug" selected`)
	twtest.Contains(t, s.send("GET", "/users", "", browser).text(), "Restart tw serve to apply log_format")
}
