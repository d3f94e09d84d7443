package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/usertable"
)

// A listed user is one row of the table, and what became of it.
type listed struct {
	Name    string           `json:"name"`
	Ports   []target.Mapping `json:"ports"`
	Expires time.Time        `json:"expires,omitzero"`
	Note    string           `json:"note,omitempty"`
	*handed
}

func (a *app) createUsers() *cobra.Command {
	var from, dir string
	var invite, dryRun bool
	cmd := &cobra.Command{
		Use:   "users --from FILE.csv",
		Short: "Make many users from a table, all or none",
		Long: "Make many users from a table, all or none. Its columns are name and ports, and\n" +
			"optionally expires, note and key, which is the user's own public key.",
		Example: "  tw create users --from team.csv --out bundles --dry-run",
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, _ []string) error {
			if from == "" {
				return hint.Misuse(hint.New("no table is named", "add --from FILE.csv"))
			}
			rows, reqs, err := readUsers(cmd.Context(), acc, from, invite)
			if err != nil {
				return err
			}
			users := make([]listed, len(reqs))
			for i, req := range reqs {
				users[i] = listed{Name: req.Name, Ports: target.Assign(req.Ports), Expires: req.Expires, Note: req.Note}
			}
			if dryRun {
				err = acc.Access.CheckAll(cmd.Context(), reqs)
			} else {
				err = createAll(cmd, acc, reqs, users, dir)
			}
			if bad, ok := errors.AsType[*access.GrantError](err); ok {
				err = fmt.Errorf("%s: line %d: %w; no user was made", from, rows[bad.Index].Line, err)
			}
			if err != nil {
				return err
			}
			return show(a, users, func(w io.Writer) { writeUsers(w, users, dryRun) })
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&from, "from", "", "the table, as a `file` or - for stdin")
	flags.StringVar(&dir, "out", ".", "the `folder` to write the bundles to")
	flags.BoolVar(&invite, "invite", false, "print an invite for each user who has no key in the table")
	flags.BoolVar(&dryRun, "dry-run", false, "check the table and show what would be made, but change nothing")
	return cmd
}

func readUsers(ctx context.Context, acc *serverdir.Dir, path string, invite bool) (rows []usertable.Row, reqs []access.Grant, _ error) {
	text, err := readInput(path, usertable.MaxSize)
	if err != nil {
		return nil, nil, err
	}
	if rows, err = usertable.Parse(string(text)); err == nil && len(rows) == 0 {
		err = errors.New("it lists no user")
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	for _, row := range rows {
		req, err := acc.Parser.User(ctx, request.Request{
			Name:       row.Name,
			Rights:     request.Rights{Ports: []string{row.Ports}, Expires: &row.Expires, Note: &row.Note},
			Credential: request.Credential{Key: row.Key, Invite: invite && row.Key == ""},
		})
		// A bad date or key is a fault of the table, and not of the command line.
		if bad, ok := errors.AsType[*request.FieldError](err); ok && bad.Field != "ports" {
			err = bad.Err
		}
		if err != nil {
			return nil, nil, fmt.Errorf("%s: line %d: %w; no user was made", path, row.Line, err)
		}
		reqs = append(reqs, req)
	}
	return rows, reqs, nil
}

// createAll fills in what each user is handed. If one cannot be delivered, it removes the bundles before it.
func createAll(cmd *cobra.Command, acc *serverdir.Dir, reqs []access.Grant, users []listed, dir string) error {
	done := 0
	out, err := acc.Access.CreateAll(cmd.Context(), reqs, func(given access.Handover) error {
		defer service.AsOperator()()
		var h handover
		if given.Bundle != nil {
			if h.path = filepath.Join(dir, given.User+".tw"); safefile.MakeDir(dir) != nil {
				return hint.New("the folder "+dir+" cannot be made", "name another with --out")
			}
		}
		if err := errors.Join(cmd.Context().Err(), h.deliver(given)); err != nil {
			return err
		}
		users[done].handed = new(h.result())
		if done++; done%100 == 0 || done == len(reqs) {
			fmt.Fprintf(os.Stderr, "Prepared %d of %d.\n", done, len(reqs))
		}
		return nil
	})
	if _, undone := errors.AsType[*access.GrantError](err); undone {
		defer service.AsOperator()()
		for _, u := range users[:done] {
			os.Remove(u.Bundle)
		}
	}
	if err != nil {
		return err
	}
	if last, err := acc.Access.User(cmd.Context(), reqs[len(reqs)-1].Name); err == nil {
		writeOutcome(os.Stderr, "Created "+display.Count(len(reqs), "user")+".", access.Outcome{User: last, Result: out})
	}
	return nil
}

func writeUsers(w io.Writer, users []listed, dryRun bool) {
	rows := [][]string{{"NAME", "PORTS", "EXPIRES", "HAND OVER"}}
	for _, u := range users {
		given := ""
		if u.handed != nil {
			given = u.Bundle + u.Invite
		}
		rows = append(rows, []string{u.Name, target.Join(u.Ports), dates.Format(u.Expires), given})
	}
	if table(w, rows); dryRun {
		fmt.Fprintf(w, "\nThat would make %s. Nothing was changed.\n", display.Count(len(users), "user"))
	}
}
