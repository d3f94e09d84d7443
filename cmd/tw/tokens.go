package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/dates"
)

func (a *app) createToken() *cobra.Command {
	var readOnly bool
	cmd := &cobra.Command{
		Use:     "token [NAME]",
		Short:   "Print a bearer token for the API and the metrics",
		Example: "  tw create token prometheus --read-only",
		Args:    cobra.MaximumNArgs(1),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			token, text, err := acc.Tokens.Create(cmd.Context(), append(args, "")[0], readOnly)
			if err != nil {
				return err
			}
			result := struct {
				serverdb.Token
				Text string `json:"token"`
			}{token, text}
			return show(a, result, func(w io.Writer) {
				fmt.Fprintf(os.Stderr, "Token %s is shown only this once. Send it as: Authorization: Bearer TOKEN\n", token.Name)
				fmt.Fprintln(w, text)
			})
		}),
	}
	cmd.Flags().BoolVar(&readOnly, "read-only", false, "the token can look, but change nothing")
	return cmd
}

func (a *app) listTokens() *cobra.Command {
	return &cobra.Command{
		Use:     "tokens",
		Short:   "List the API tokens",
		Example: "  tw list tokens",
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, _ []string) error {
			tokens, err := acc.DB.Tokens(cmd.Context())
			if err != nil {
				return err
			}
			return showList(a, tokens, "No tokens yet. Make one with: tw create token"+dirFlag(cmd), []string{"NAME", "MAY", "CREATED"},
				func(t serverdb.Token) []string {
					may := "read and change"
					if t.ReadOnly {
						may = "read"
					}
					return []string{t.Name, may, dates.Format(t.Created)}
				})
		}),
	}
}

func (a *app) revokeToken() *cobra.Command {
	return &cobra.Command{
		Use:     "token NAME",
		Short:   "Remove an API token, and end its streams",
		Example: "  tw revoke token prometheus",
		Args:    oneArg("the token's NAME"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			if err := acc.Tokens.Revoke(cmd.Context(), args[0]); err != nil {
				return err
			}
			return a.showRevoked(args[0], "Revoked token "+args[0]+".")
		}),
	}
}
