package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

// A nameLister returns the names that a shell can offer. It returns what it can read, and nothing after a failure.
type nameLister func(ctx context.Context, dir string) []string

// addCompletion has the shell complete the name of a user, a lease or a server that exists.
func (a *app) addCompletion(root *cobra.Command) {
	listers := map[string]nameLister{"user": userNames, "lease": openLeaseNames, "server": serverNames}
	for _, verb := range root.Commands() {
		if verb.Name() == "create" {
			continue
		}
		for _, noun := range verb.Commands() {
			if list, ok := listers[noun.Name()]; ok {
				noun.ValidArgsFunction = a.completeWith(list)
			}
		}
	}
}

func (a *app) completeWith(list nameLister) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		a.stderr = io.Discard // A warning would land in the middle of the line that is being typed.
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		if err := a.load(cmd); err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return list(cmd.Context(), a.dir), cobra.ShellCompDirectiveNoFileComp
	}
}

func userNames(ctx context.Context, dir string) []string {
	server, err := serverdir.Open(ctx, dir)
	if err != nil {
		return nil
	}
	defer server.Close()
	users, _ := server.Access.Users(ctx)
	var list []string
	for _, u := range users {
		list = append(list, u.Name)
	}
	return list
}

func openLeaseNames(ctx context.Context, dir string) []string {
	server, err := serverdir.Open(ctx, dir)
	if err != nil {
		return nil
	}
	defer server.Close()
	leases, _ := server.DB.OpenLeases(ctx) // Leases.List would also end the expired ones, which a Tab must not do.
	var list []string
	for _, l := range leases {
		list = append(list, l.Name)
	}
	return list
}

func serverNames(_ context.Context, dir string) []string {
	state, err := relaydir.In(dir).State()
	if err != nil {
		return nil
	}
	var list []string
	for _, s := range state.Servers {
		list = append(list, s.Name)
	}
	return list
}
