package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// synonyms are the verbs that other tools have taught.
var synonyms = map[string]string{"add": "create", "new": "create", "delete": "revoke", "remove": "revoke", "rm": "revoke", "ls": "list"}

func children(cmd *cobra.Command) (all []string) {
	for _, child := range cmd.Commands() {
		all = append(all, child.Name())
	}
	return all
}

// unknownCommand is the error for words of which the first is no command under cmd.
func unknownCommand(cmd *cobra.Command, words []string) error {
	next := "add one of: " + strings.Join(children(cmd), ", ")
	if !cmd.HasParent() {
		next = "see: tw --help"
	}
	// It may be misspelt, or a noun that has its verb behind it, or has none.
	for _, order := range [][]string{words, {cmp.Or(append(words, "")[1], "list"), words[0]}} {
		if found := guess(cmd, order); found != nil && (order[0] == words[0] || !found.HasSubCommands()) {
			next = "the nearest is: " + found.CommandPath()
			break
		}
	}
	return hint.Misuse(hint.Wrap(fmt.Errorf("there is no command %q", cmd.CommandPath()+" "+display.Clip(words[0], 20)), next))
}

// guess returns the deepest command under cmd that words come close to, or nil.
func guess(cmd *cobra.Command, words []string) *cobra.Command {
	if len(words) == 0 || !cmd.HasSubCommands() {
		return nil
	}
	name, near := names.Near(cmp.Or(synonyms[words[0]], words[0]), children(cmd))
	if !near {
		return nil
	}
	child, _, _ := cmd.Find([]string{name}) // it is one of cmd's
	return cmp.Or(guess(child, words[1:]), child)
}

// unknownFlag adds what may have been meant to an error of the flags.
func unknownFlag(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	if unknown.GetSpecifiedName() == "version" {
		return hint.Wrap(err, "the command is: tw version")
	}
	var known []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { known = append(known, f.Name) })
	if name, near := names.Near(unknown.GetSpecifiedName(), known); near {
		return hint.Wrap(err, "the nearest is --"+name)
	}
	return err
}
