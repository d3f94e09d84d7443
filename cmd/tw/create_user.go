package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/names"
	"github.com/tw-tunnel/tw/wizard"
)

func (a *app) createUser() *cobra.Command {
	var (
		answers wizard.User
		note    string
		out     handover
		term    *wizard.Terminal
	)
	var accounts []string
	cmd := &cobra.Command{
		Use:     "user [NAME]",
		Short:   "Make a user, and the bundle or invite to hand over",
		Long:    "Make a user, and the bundle or invite to hand over. Without NAME or --port, it asks.",
		Example: "  tw create user analyst --port 15432:5432 --expires 7d",
		Args: func(cmd *cobra.Command, args []string) (err error) {
			term, err = nameAndPorts(cmd, args, "user", &answers.Name, len(answers.Ports) > 0 || out.certificate)
			return err
		},
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, _ []string) (err error) {
			if term != nil {
				form := a.userForm(cmd, acc)
				form.AskWay, form.NoRights = !out.chosen(), out.certificate
				if err := term.AskUser(cmd.Context(), form, &answers); err != nil {
					return err
				}
				out.adopt(answers)
			}
			req := request.Request{Name: answers.Name}
			req.Rights = request.Rights{Ports: answers.Ports, Expires: &answers.Expires, Note: &note, Accounts: accounts}
			if req.Credential, err = out.credential(); err != nil {
				return err
			}
			grant, err := acc.Parser.User(cmd.Context(), req)
			if err != nil {
				return err
			}
			outcome, err := acc.Access.Create(cmd.Context(), grant, out.deliver)
			if err != nil {
				return err
			}
			return a.showHandover("Created", outcome, &out)
		}),
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&answers.Ports, "port", nil, "a port that the user may reach, as `[LOCAL:]REMOTE` or a named service; may be repeated")
	flags.StringVar(&answers.Expires, "expires", "", "`when` access ends: a span such as 8h or 7d, or a date (default: never)")
	flags.StringVar(&note, "note", "", "a line of `text` to remember the user by")
	flags.StringSliceVar(&accounts, "account", nil, "an `account` on this host that the user may log in to; see tw export ssh-ca")
	flags.BoolVar(&out.certificate, "certificate", false, "the user has no key line, and logs in with a certificate; see tw create authority")
	out.flags(flags)
	return cmd
}

// nameAndPorts takes the name from args. If it or the ports are missing, it returns the terminal to ask on.
func nameAndPorts(cmd *cobra.Command, args []string, noun string, name *string, hasPorts bool) (*wizard.Terminal, error) {
	var missing []string
	if what := "the " + noun + "'s NAME"; len(args) == 0 {
		missing = append(missing, what)
	} else if err := cmp.Or(oneArg(what)(cmd, args), names.CheckUser(args[0])); err != nil {
		return nil, err
	} else {
		*name = args[0]
	}
	if !hasPorts {
		missing = append(missing, "--port [LOCAL:]REMOTE")
	}
	if len(missing) == 0 {
		return nil, nil
	}
	t, err := terminal(missing...)
	return &t, err
}

func (a *app) userForm(cmd *cobra.Command, acc *serverdir.Dir) wizard.UserForm {
	form := wizard.UserForm{
		CheckName: func(name string) error { return acc.Access.CheckName(cmd.Context(), name) },
		CheckKey: func(path string) error {
			_, _, err := readKey(path, sshkey.ReadPublic)
			return err
		},
		ReadPorts: func(typed []string) ([]string, error) {
			list, err := acc.Parser.Ports(typed...)
			return []string{target.Join(list)}, err
		},
	}
	for _, offer := range acc.Settings.Offers(cmd.Context()) {
		form.Offers = append(form.Offers, wizard.Offer{Port: offer.Short(), Name: offer.Name})
	}
	return form
}
