package main

import (
	"cmp"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
	"github.com/xtls/xray-core/core"
)

// release is set by the Makefile. Without it, the version is the one that Go recorded.
var release string

func (a *app) version() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  tw version",
		Args:    noArgs,
		RunE: func(*cobra.Command, []string) error {
			var recorded string
			if info, ok := debug.ReadBuildInfo(); ok {
				recorded = strings.Trim(info.Main.Version, "()")
			}
			v := struct {
				Version  string `json:"version"`
				Go       string `json:"go"`
				Xray     string `json:"xray"`
				Platform string `json:"platform"`
			}{cmp.Or(release, recorded, "devel"), runtime.Version(), core.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			return show(a, v, func(w io.Writer) { fmt.Fprintf(w, "tw %s (%s, %s, Xray %s)\n", v.Version, v.Platform, v.Go, v.Xray) })
		},
	}
}
