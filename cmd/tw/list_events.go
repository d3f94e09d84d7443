package main

import (
	"cmp"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (a *app) listEvents() *cobra.Command {
	var user, kind, since, until, format string
	var limit uint
	cmd := &cobra.Command{
		Use:     "events",
		Short:   "List the audit trail, newest first",
		Example: "  tw list events --user analyst --kind login --since 7d",
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, _ []string) error {
			filter, err := audit.ParseFilter(user, kind, since, until)
			if err != nil {
				return err
			}
			if format != "" && !cmd.Flags().Changed("limit") {
				limit = 0
			}
			chosen := func(yield func(audit.Event, error) bool) {
				var n uint
				for e, err := range acc.DB.AllEvents(cmd.Context(), filter) {
					if n++; !yield(e, err) || n == limit {
						return
					}
				}
			}
			if format != "" {
				write := audit.Formats[format]
				if write == nil {
					return hint.Misuse(hint.New("there is no such format", "write --format csv or --format jsonl"))
				}
				return write(os.Stdout, chosen)
			}
			events := []audit.Event{}
			for e, err := range chosen {
				if err != nil {
					return err
				}
				events = append(events, e)
			}
			return showList(a, events, "No such events.", []string{"TIME", "EVENT", "USER", "BY", "DETAIL"}, eventRow)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&user, "user", "", "only this user's events, by `name`")
	flags.StringVar(&kind, "kind", "", "only this `kind`: changes, a subject such as login, or one such as login_refused")
	flags.StringVar(&since, "since", "", "from this `time`: a span before now such as 24h, or a date")
	flags.StringVar(&until, "until", "", "before this `time`")
	flags.UintVar(&limit, "limit", 100, "at most this many, or 0 for all; an export has all unless this is given")
	flags.StringVar(&format, "format", "", "export as csv or jsonl")
	return cmd
}

func eventRow(e audit.Event) []string {
	kind := string(e.Kind)
	if e.Count > 1 {
		kind += " (" + strconv.Itoa(e.Count) + ")"
	}
	return []string{e.Time.Local().Format(time.DateTime + " MST"), kind, e.User, cmp.Or(e.Actor, e.Address), strings.TrimSpace(e.Target + " " + e.Detail)}
}
