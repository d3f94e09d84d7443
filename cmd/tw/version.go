package main

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
	"github.com/xtls/xray-core/core"
)

// release is set by the Makefile. Without it, the version is the one that Go has recorded.
var release string

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  tw version",
		Args:    noArgs,
		RunE:    a.showVersion,
	}
}

func (a *app) showVersion(*cobra.Command, []string) error {
	v := struct {
		Version  string `json:"version"`
		Go       string `json:"go"`
		Xray     string `json:"xray"`
		Platform string `json:"platform"`
	}{
		Version:  cmp.Or(release, recordedVersion(), "devel"),
		Go:       runtime.Version(),
		Xray:     core.Version(),
		Platform: runtime.GOOS + "/" + runtime.GOARCH,
	}
	return showLines(a, v, fmt.Sprintf("tw %s (%s, %s, Xray %s)", v.Version, v.Platform, v.Go, v.Xray))
}

func recordedVersion() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	return strings.Trim(info.Main.Version, "()")
}
