package settings

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/rig"
)

func TestSavingKeepsTheRest(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, File)
	rig.Write(t, path, "# mine\r\n  log_level='info' # why\r\n\r\n# ports\r\n[services]\r\nold = 1\r\nlog_format = 2")
	rig.Check(t, Save(t.Context(), dir, map[string]string{"log_level": "Debug", "log_format": "json", "log_destinations": "false"}))
	rig.Check(t, SaveService(t.Context(), dir, "plc", &ports.Service{Target: ports.Target{Host: "::1", Port: 502}}))
	rig.Check(t, SaveService(t.Context(), dir, "old", nil))
	want := "# mine\r\n  log_level=\"debug\" # why\r\nlog_destinations = false\r\nlog_format = \"json\"\r\n\r\n# ports\r\n[services]\r\nlog_format = 2\r\nplc = \"[::1]:502\"\r\n"
	if got := rig.Read(t, path); got != want {
		t.Errorf("got\n%q\nwant\n%q", got, want)
	}

	const inline = "services = { db = 5432 }\n"
	rig.Write(t, path, inline)
	rig.Contains(t, fmt.Sprint(SaveService(t.Context(), dir, "db", nil)), "does not rewrite")
	rig.Contains(t, fmt.Sprint(SaveService(t.Context(), dir, "a\nb", nil)), "not a valid service name")
	if rig.Read(t, path) != inline {
		t.Error("a refused change changed the file")
	}
}

func TestLiveKeepsTheLastGood(t *testing.T) {
	dir := t.TempDir()
	live := NewLive(dir, []Override{{"log_level", "warn", FromFlag}})
	rig.Write(t, filepath.Join(dir, File), "log_destinations = false\nlog_level = 'debug'")
	rig.Must(live.Get())
	rig.Write(t, filepath.Join(dir, File), "log_destinations = fals")
	if s, err := live.Get(); err == nil || s.LogDestinations || s.LogLevel != "warn" {
		t.Errorf("got %+v, %v", s, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("log_level = 'debug'\ndashboard_hosts = ['a']\n[services]\ndb = 5432\nplc = 'plc:502'"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if s, err := parse("", text); err == nil {
			for _, key := range Keys() {
				rig.Check(t, s.check(key))
			}
		}
	})
}
