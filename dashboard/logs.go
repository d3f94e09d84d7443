package dashboard

import (
	"net/http"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/logging"
)

func (d *Dashboard) showLogs(w http.ResponseWriter, r *http.Request) error {
	var levels []setting
	for _, s := range d.editableSettings() {
		if isLogLevel(s.Key) {
			levels = append(levels, s)
		}
	}
	return render(w, r, http.StatusOK, logsPage(d.frame(r, "/logs"), levels))
}

// apiStreamLog sends the recent log lines, and then each new one.
func (d *Dashboard) apiStreamLog(w http.ResponseWriter, r *http.Request) error {
	stream := eventStream[logging.Line]{
		fetch: func(after int64) ([]logging.Line, error) { return d.hub.Tail(after), r.Context().Err() },
		label: func(line logging.Line) (int64, string) { return line.ID, "log" },
	}
	return stream.serve(w, r)
}

// isLogLevel reports whether the setting with that key is the overall log level, or that of a component.
func isLogLevel(key string) bool { return slices.Contains(logging.LevelKeys(), key) }

// logLevelLabel returns the label of a log level's setting, such as "Relay" for log_level_relay.
func logLevelLabel(key string) string {
	component, ok := strings.CutPrefix(key, "log_level_")
	if !ok {
		return "Overall"
	}
	return capitalize(strings.Replace(component, "ssh", "SSH", 1))
}
