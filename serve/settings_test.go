package serve

import (
	"context"
	"log/slog"
	"path/filepath"
	"sync"
	"testing"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestAServerAuditsItsSettingsAndWarnsOfThem(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, config.File)
	twtest.Write(t, path, "sso_issuer = 'https://127.0.0.1/old'\n")
	first := twtest.Must(New(t.Context(), Config{Dir: dir}))
	twtest.Check(t, first.dir.Settings.RecordEdits(t.Context()))
	first.Close()

	const moved = "sso_issuer = 'https://127.0.0.1/new'\n"
	twtest.Write(t, path, moved)
	var log twtest.Buffer
	s := twtest.Must(New(t.Context(), Config{Dir: dir, Log: slog.New(slog.NewTextHandler(&log, nil))}))
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() { s.Run(ctx) })
	recorded := func(detail string) func() bool {
		return func() bool {
			for e, err := range s.dir.DB.AllEvents(ctx, audit.Filter{Kinds: []audit.Kind{audit.SettingChanged}}) {
				twtest.Check(t, err)
				if e.Detail == detail {
					return true
				}
			}
			return false
		}
	}
	log.Await(t, "sso_issuer has changed")
	twtest.Await(t, "the new issuer", recorded("sso_issuer = https://127.0.0.1/new (was https://127.0.0.1/old)"))

	twtest.Write(t, path, moved+"allow_accounts = ['deploy']\naudit_retention = '6M'\n")
	twtest.Await(t, "the edit", recorded("allow_accounts = deploy (was not set)"))
	log.Await(t, "months or minutes")
}
