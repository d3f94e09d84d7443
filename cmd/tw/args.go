package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// oneArg accepts exactly one argument, which errors call what.
func oneArg(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return errors.New(what + " is missing")
		}
		if len(args) > 1 {
			return errors.New("too many arguments: only " + what + " is expected")
		}
		return nil
	}
}

// noArgs is like cobra.NoArgs, but does not repeat the argument, which may be a misplaced code.
func noArgs(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	err := errors.New(cmd.CommandPath() + " takes flags, but no arguments")
	if codes.IsJoin(args[0]) {
		return hint.Wrap(err, "a join code goes after: tw serve --join")
	}
	return err
}

// optionalArg returns the first argument, or "".
func optionalArg(args []string) string {
	if len(args) == 0 {
		return ""
	}
	return args[0]
}
