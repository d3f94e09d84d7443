// Package settings is a server's settings as its operators see and change them: tw.toml as it is now, beneath what the
// server was started with, and with each change in the audit trail. Package config has the settings themselves.
package settings

import (
	"context"
	"maps"
	"slices"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
)

// Settings follows one server's settings. Goroutines may share it.
type Settings struct {
	dir  string
	db   *serverdb.DB
	live *config.Live
}

// Open returns the settings of the state folder dir, beneath the overrides of the server's last start.
func Open(ctx context.Context, dir string, db *serverdb.DB) (*Settings, error) {
	stored, err := db.Overrides(ctx)
	if err != nil {
		return nil, err
	}
	var overrides []config.Override
	for _, o := range stored {
		overrides = append(overrides, config.Override{Key: o.Key, Value: o.Value, Origin: config.Origin(o.Origin)})
	}
	return &Settings{dir: dir, db: db, live: config.NewLive(dir, overrides)}, nil
}

// RecordStart stores what a starting server was given from outside tw.toml, so that commands go by the same settings
// until its next start.
func RecordStart(ctx context.Context, db *serverdb.DB, started config.Settings) error {
	var overrides []serverdb.Override
	for _, o := range started.Overrides() {
		overrides = append(overrides, serverdb.Override{Key: o.Key, Value: o.Value, Origin: string(o.Origin)})
	}
	return db.PutOverrides(ctx, overrides)
}

// Get returns the settings as they are now, or if tw.toml cannot be used, as they last were.
func (s *Settings) Get() config.Settings {
	current, _ := s.live.Get()
	return current
}

// Problem says why tw.toml, as it is now, cannot be used.
func (s *Settings) Problem() error {
	_, err := s.live.Get()
	return err
}

// Save writes values, which maps keys to text, into tw.toml.
func (s *Settings) Save(ctx context.Context, values map[string]string) error {
	if err := config.Save(ctx, s.dir, values); err != nil {
		return err
	}
	var events []audit.Event
	for _, key := range slices.Sorted(maps.Keys(values)) {
		events = append(events, audit.Event{Kind: audit.SettingChanged, Detail: key + " = " + values[key]})
	}
	return s.db.Record(ctx, events...)
}

// Unset empties a setting, both in tw.toml and among the overrides. It shows from the next [Open] on.
func (s *Settings) Unset(ctx context.Context, key string) error {
	if err := config.Save(ctx, s.dir, map[string]string{key: ""}); err != nil {
		return err
	}
	return s.db.DeleteOverride(ctx, key)
}

// SaveService names a target in tw.toml. No user's rights change.
func (s *Settings) SaveService(ctx context.Context, name string, service target.Service) error {
	if err := config.SaveService(ctx, s.dir, name, &service); err != nil {
		return err
	}
	return s.db.Record(ctx, audit.Event{Kind: audit.SettingChanged, Detail: "service " + name + " = " + service.Short()})
}

// RemoveService removes a name from tw.toml. Users who have its target keep it.
func (s *Settings) RemoveService(ctx context.Context, name string) error {
	if err := config.SaveService(ctx, s.dir, name, nil); err != nil {
		return err
	}
	return s.db.Record(ctx, audit.Event{Kind: audit.SettingChanged, Detail: "service " + name + " removed"})
}
