package settings_test

import (
	"fmt"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/tw-tunnel/tw/internal/access/settings"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
)

func open(t *testing.T, s *accesstest.Server) *settings.Settings {
	return twtest.Must(settings.Open(t.Context(), s.Dir, s.DB()))
}

func TestSaveIsAudited(t *testing.T) {
	s := accesstest.New(t)
	live := open(t, s)
	twtest.Check(t, live.Save(t.Context(), map[string]string{"max_leases": "7", "max_lease": "1h"}))
	accesstest.Equal(t, "max_leases", live.Get().MaxLeases, 7)
	twtest.Check(t, live.RecordEdits(t.Context()))
	event := s.ExpectEvents(audit.SettingChanged, audit.SettingChanged)[0]
	accesstest.Equal(t, "detail", event.Detail, "max_lease = 1h (was 24h)")
	accesstest.Equal(t, "data", event.Data, `{"changes":[{"field":"max_lease","old":"24h","new":"1h"}]}`)

	if live.Save(t.Context(), map[string]string{"max_leases": "many"}) == nil {
		t.Error("a wrong value was saved")
	}
	s.ExpectEvents()
}

func TestABrokenFileLeavesTheLastSettings(t *testing.T) {
	s := accesstest.New(t)
	live := open(t, s)
	path := filepath.Join(s.Dir, config.File)
	twtest.Write(t, path, "max_leases = 7\n")
	twtest.Check(t, live.Problem())
	twtest.Write(t, path, "max_leases =\n")
	twtest.Contains(t, fmt.Sprint(live.Problem()), config.File)
	accesstest.Equal(t, "max_leases", live.Get().MaxLeases, 7)
}

func TestCommandsGoByTheServersFlags(t *testing.T) {
	s := accesstest.New(t)
	elsewhere := filepath.Join(t.TempDir(), "keys")
	flags := map[string]string{"max_leases": "9", "authorized_keys": elsewhere}
	started := twtest.Must(config.Load(config.Sources{Flags: flags, IgnoreEnv: true}))
	twtest.Check(t, settings.RecordStart(t.Context(), s.DB(), started))
	twtest.Write(t, filepath.Join(s.Dir, config.File), "max_leases = 7\n")
	accesstest.Equal(t, "max_leases", open(t, s).Get().MaxLeases, 9)
	accesstest.Equal(t, "authorized_keys", open(t, s).Get().AuthorizedKeys, elsewhere)

	twtest.Check(t, open(t, s).Unset(t.Context(), "authorized_keys"))
	accesstest.Equal(t, "authorized_keys", open(t, s).Get().AuthorizedKeys, "")
}

func TestServices(t *testing.T) {
	s := accesstest.New(t)
	live := open(t, s)
	redis := target.Target{Host: target.Loopback, Port: 6379}
	twtest.Check(t, live.SaveService(t.Context(), "cache", target.Service{Target: redis}))
	accesstest.Equal(t, "service", live.Services()[0], settings.Offer{Target: redis, Name: "cache"})
	if runtime.GOOS == "linux" { // Elsewhere, Offers dials this host's ports.
		accesstest.Equal(t, "first offer", live.Offers(t.Context())[0], live.Services()[0])
	}

	twtest.Check(t, live.RemoveService(t.Context(), "cache"))
	accesstest.Equal(t, "services", len(live.Services()), 0)
	events := s.ExpectEvents(audit.SettingChanged, audit.SettingChanged)
	accesstest.Equal(t, "detail", events[0].Detail, "service cache = 6379")
	accesstest.Equal(t, "detail", events[1].Detail, "service cache removed (was 6379)")
}

func TestOnlyTheFileTakesTheRetentionBelowTheFloor(t *testing.T) {
	s := accesstest.New(t)
	live := open(t, s)
	save := func(retention string) error {
		return live.Save(t.Context(), map[string]string{"audit_retention": retention})
	}
	for _, retention := range []string{"1s", "6m", "29d23h", "4w"} {
		accesstest.Misuse(t, save(retention), "below 30d")
	}
	twtest.Check(t, save("30d"))

	twtest.Write(t, filepath.Join(s.Dir, config.File), "audit_retention = '7d'\n")
	accesstest.Misuse(t, save("6d"), "below 30d")
	twtest.Check(t, save("8d"))
	twtest.Write(t, filepath.Join(s.Dir, config.File), "audit_retention = '6M'\n")
	accesstest.Misuse(t, save("7m"), "below 30d")
}

func TestAnEditByHandIsAudited(t *testing.T) {
	s := accesstest.New(t)
	edit := func(text string) []string {
		twtest.Write(t, filepath.Join(s.Dir, config.File), text)
		twtest.Check(t, open(t, s).RecordEdits(t.Context()))
		var details []string
		for _, event := range s.Events() {
			details = append(details, event.Detail)
		}
		return details
	}
	for _, step := range []struct{ text, want string }{
		{text: "[sso_rules]\nops = [22]", want: "[]"},
		{text: "allow_accounts = []\n[sso_rules]\nops = [22, 80]", want: "[allow_accounts = [] (was not set) sso_rules ops = 22,80 (was 22)]"},
		{text: "allow_accounts = [", want: "[]"},
		{text: "proxy = 'http://ann:secret@proxy.example:1'", want: "[allow_accounts = not set (was []) sso_rules ops removed (was 22,80)]"},
	} {
		accesstest.Equal(t, step.text, fmt.Sprint(edit(step.text)), step.want)
	}
}
