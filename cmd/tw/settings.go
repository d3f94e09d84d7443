package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (a *app) readSettings() (config.Settings, error) {
	return config.Load(config.Sources{Dir: a.dir, Flags: a.flags})
}

// settingsFor returns the settings that cmd goes by. If tw.toml or the environment has a mistake, and cmd can do
// without, it warns and leaves that source out. A wrong flag is always an error.
func (a *app) settingsFor(cmd *cobra.Command) (config.Settings, error) {
	settings, problem := a.readSettings()
	if problem == nil {
		return settings, nil
	}
	if hint.IsMisuse(problem) || needsValidSettings(cmd) {
		return config.Settings{}, problem
	}

	fallbacks := []struct {
		without string
		sources config.Sources
	}{
		{without: config.File, sources: config.Sources{Flags: a.flags}},
		{without: "the TW_* settings", sources: config.Sources{Dir: a.dir, Flags: a.flags, IgnoreEnv: true}},
		{without: config.File + " and the TW_* settings", sources: config.Sources{Flags: a.flags, IgnoreEnv: true}},
	}
	var err error
	for _, fallback := range fallbacks {
		settings, err = config.Load(fallback.sources)
		if err == nil {
			a.printProblem("warning", fmt.Errorf("going on without %s: %w", fallback.without, problem))
			return settings, nil
		}
	}
	return config.Settings{}, err
}
