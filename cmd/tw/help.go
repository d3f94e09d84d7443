package main

import (
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

// finishHelp has every help end in its example, and every command that takes a name complete it.
func (a *app) finishHelp(root *cobra.Command) {
	const example = "{{if .HasExample}}\n\nExamples:\n{{.Example}}{{end}}"
	root.SetUsageTemplate(strings.TrimSuffix(strings.Replace(root.UsageTemplate(), example, "", 1), "\n") + example + "\n")
	for _, group := range root.Commands() {
		for _, cmd := range group.Commands() {
			if group.Example == "" {
				group.Example = cmd.Example
			}
			if group.Name() != "create" && slices.Contains([]string{"user", "lease", "server"}, cmd.Name()) {
				cmd.ValidArgsFunction = a.completeName
			}
		}
	}
}

// completeName offers what it can read, and nothing on a failure.
func (a *app) completeName(cmd *cobra.Command, args []string, _ string) (found []string, _ cobra.ShellCompDirective) {
	const names = cobra.ShellCompDirectiveNoFileComp
	if len(args) > 0 || a.load(cmd) != nil {
		return nil, names
	}
	if cmd.Name() == "server" {
		if state, err := relaydir.In(a.dir).State(); err == nil {
			for _, s := range state.Servers {
				found = append(found, s.Name)
			}
		}
		return found, names
	}
	acc, err := serverdir.Open(cmd.Context(), a.dir)
	if err != nil {
		return nil, names
	}
	defer acc.Close()
	if cmd.Name() == "lease" {
		leases, _ := acc.DB.OpenLeases(cmd.Context())
		for _, l := range leases {
			found = append(found, l.Name)
		}
		return found, names
	}
	users, _ := acc.Access.Users(cmd.Context())
	for _, u := range users {
		found = append(found, u.Name)
	}
	return found, names
}

func (a *app) exportManPages() *cobra.Command {
	return &cobra.Command{
		Use:     "man-pages FOLDER",
		Short:   "Write a manual page for each command",
		Example: "  tw export man-pages man1",
		Args:    oneArg("the FOLDER"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil { //nolint:gosec // manuals are for everyone
				return err
			}
			cmd.Root().DisableAutoGenTag = true
			return doc.GenManTree(cmd.Root(), &doc.GenManHeader{Section: "1", Source: "tw"}, args[0])
		},
	}
}
