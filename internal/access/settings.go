package access

import (
	"context"
	"maps"
	"slices"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/target"
)

// Settings returns the server's settings: tw.toml as it is now, or as it last parsed, beneath the server's flags.
func (a *Access) Settings() config.Settings {
	s, _ := a.live.Get()
	return s
}

// SettingsProblem says why tw.toml, as it is now, cannot be used.
func (a *Access) SettingsProblem() error {
	_, err := a.live.Get()
	return err
}

// SaveSettings writes values into tw.toml.
func (a *Access) SaveSettings(ctx context.Context, values map[string]string) error {
	if err := config.Save(ctx, a.dir, values); err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if err := a.Record(ctx, audit.Event{Kind: audit.SettingChanged, Detail: key + " = " + values[key]}); err != nil {
			return err
		}
	}
	return nil
}

// SaveService names a target in tw.toml. A nil service removes the name. No user's rights change.
func (a *Access) SaveService(ctx context.Context, name string, service *target.Service) error {
	if err := config.SaveService(ctx, a.dir, name, service); err != nil {
		return err
	}
	detail := "service " + name + " removed"
	if service != nil {
		detail = "service " + name + " = " + service.Short()
	}
	return a.Record(ctx, audit.Event{Kind: audit.SettingChanged, Detail: detail})
}
