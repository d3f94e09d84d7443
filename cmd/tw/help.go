package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// moveExamplesToEnd has every help end in its example, where a terminal still shows it.
func moveExamplesToEnd(root *cobra.Command) {
	const examples = "{{if .HasExample}}\n\nExamples:\n{{.Example}}{{end}}"
	rest := strings.Replace(root.UsageTemplate(), examples, "", 1)
	root.SetUsageTemplate(strings.TrimSuffix(rest, "\n") + examples + "\n")
}

func exportManPagesCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "man-pages FOLDER",
		Short:   "Write a manual page for each command",
		Example: "  tw export man-pages man1",
		Args:    oneArg("the FOLDER"),
		RunE:    exportManPages,
	}
}

func exportManPages(cmd *cobra.Command, args []string) error {
	dir := args[0]
	if err := os.MkdirAll(dir, 0o755); err != nil { //nolint:gosec // Everyone may read a manual.
		return err
	}
	cmd.Root().DisableAutoGenTag = true
	return doc.GenManTree(cmd.Root(), &doc.GenManHeader{Section: "1", Source: "tw"}, dir)
}
