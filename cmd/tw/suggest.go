package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// synonyms has, for some of tw's verbs, those that other tools have taught.
var synonyms = map[string][]string{
	"create": {"add", "new"},
	"revoke": {"delete", "remove", "rm"},
	"list":   {"ls"},
}

// maxEchoedWord is how much of an unknown word is repeated. It may be a misplaced code.
const maxEchoedWord = 20

func subcommandNames(cmd *cobra.Command) []string {
	var list []string
	for _, sub := range cmd.Commands() {
		list = append(list, sub.Name())
	}
	return list
}

func addOneOf(words []string) string { return "add one of: " + strings.Join(words, ", ") }

// unknownCommand is the error for words of which the first is no command under cmd.
func unknownCommand(cmd *cobra.Command, words []string) error {
	err := fmt.Errorf("there is no command %q", cmd.CommandPath()+" "+display.Clip(words[0], maxEchoedWord))
	return hint.Misuse(hint.Wrap(err, commandHint(cmd, words)))
}

func commandHint(cmd *cobra.Command, words []string) string {
	if found := nearestCommand(cmd, words); found != cmd {
		return "the nearest is: " + found.CommandPath()
	}

	// The word may be a noun that has its verb behind it, or has none.
	noun := words[0]
	verb := cmp.Or(optionalArg(words[1:]), "list")
	if found := nearestCommand(cmd, []string{verb, noun}); !found.HasSubCommands() {
		return "the nearest is: " + found.CommandPath()
	}
	if cmd.HasParent() {
		return addOneOf(subcommandNames(cmd))
	}
	return "see: tw --help"
}

// nearestCommand returns the deepest command under cmd that words come close to, or else cmd.
func nearestCommand(cmd *cobra.Command, words []string) *cobra.Command {
	for _, word := range words {
		sub := nearestSubcommand(cmd, word)
		if sub == nil {
			break
		}
		cmd = sub
	}
	return cmd
}

// nearestSubcommand returns the subcommand for which word is a synonym or a typo, or nil. Cobra's SuggestionsFor allows
// the same distance for every word, and so would either take "stop" for "show" or miss "lsit".
func nearestSubcommand(cmd *cobra.Command, word string) *cobra.Command {
	subs := cmd.Commands()
	if len(subs) == 0 {
		return nil
	}
	for _, sub := range subs {
		if slices.Contains(sub.SuggestFor, word) {
			return sub
		}
	}
	candidates := subcommandNames(cmd)
	name, isNear := names.Near(word, candidates)
	if !isNear {
		return nil
	}
	return subs[slices.Index(candidates, name)]
}

// suggestFlag adds what may have been meant to the error for an unknown flag.
func suggestFlag(cmd *cobra.Command, err error) error {
	if words := cmd.Flags().Args(); cmd.HasSubCommands() && len(words) > 0 { // The flag may be one of the command that was meant.
		return unknownCommand(cmd, words)
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	if unknown.GetSpecifiedName() == "version" {
		return hint.Wrap(err, "the command is: tw version")
	}
	if next, ok := p2pFlagHints[unknown.GetSpecifiedName()]; ok {
		return hint.Wrap(err, next)
	}
	var known []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { known = append(known, f.Name) })
	if name, isNear := names.Near(unknown.GetSpecifiedName(), known); isNear {
		return hint.Wrap(err, "the nearest is --"+name)
	}
	return err
}
