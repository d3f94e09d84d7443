package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/dates"
)

type createTokenOptions struct {
	*app
	readOnly bool
}

func (a *app) createTokenCommand() *cobra.Command {
	o := &createTokenOptions{app: a}
	cmd := &cobra.Command{
		Use:     "token [NAME]",
		Short:   "Print a bearer token for the API and the metrics",
		Example: "  tw create token prometheus --read-only",
		Args:    cobra.MaximumNArgs(1),
		RunE:    a.withServer(o.run),
	}
	cmd.Flags().BoolVar(&o.readOnly, "read-only", false, "the token can look, but change nothing")
	return cmd
}

func (o *createTokenOptions) run(cmd *cobra.Command, server *serverdir.Dir, args []string) error {
	token, text, err := server.Tokens.Create(cmd.Context(), optionalArg(args), o.readOnly)
	if err != nil {
		return err
	}
	if !o.json {
		fmt.Fprintf(os.Stderr, "Token %s is shown only this once. Send it as: Authorization: Bearer TOKEN\n", token.Name)
	}
	result := struct {
		serverdb.Token
		Text string `json:"token"`
	}{Token: token, Text: text}
	return showLines(o.app, result, text)
}

func (a *app) listTokensCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "tokens",
		Short:   "List the API tokens",
		Example: "  tw list tokens",
		Args:    noArgs,
		RunE:    a.withServer(a.listTokens),
	}
}

func (a *app) listTokens(cmd *cobra.Command, server *serverdir.Dir, _ []string) error {
	tokens, err := server.Tokens.List(cmd.Context())
	if err != nil {
		return err
	}
	return listing[serverdb.Token]{
		head:  []string{"NAME", "MAY", "CREATED"},
		row:   tokenRow,
		empty: "No tokens yet. Make one with: tw create token" + dirFlag(cmd),
	}.show(a, tokens)
}

func tokenRow(t serverdb.Token) []string {
	may := "read and change"
	if t.ReadOnly {
		may = "read"
	}
	return []string{t.Name, may, dates.Format(t.Created)}
}

func (a *app) revokeTokenCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "token NAME",
		Short:   "Remove an API token, and end its streams",
		Example: "  tw revoke token prometheus",
		Args:    oneArg("the token's NAME"),
		RunE:    a.withServer(a.revokeToken),
	}
}

func (a *app) revokeToken(cmd *cobra.Command, server *serverdir.Dir, args []string) error {
	name := args[0]
	if err := server.Tokens.Revoke(cmd.Context(), name); err != nil {
		return err
	}
	return a.showRevoked(name, "Revoked token "+name+".")
}
