package main

import (
	"cmp"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
)

func (a *app) listLeases() *cobra.Command {
	var limit uint16
	cmd := &cobra.Command{
		Use:     "leases",
		Short:   "List the open leases, and then those that have ended",
		Example: "  tw list leases",
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, _ []string) error {
			leases, _, err := acc.Leases.List(cmd.Context(), 0, cmp.Or(int(limit), 1<<30))
			if err != nil {
				return err
			}
			return showList(a, leases, "No leases yet. Make one with: tw create lease"+dirFlag(cmd),
				[]string{"ID", "NAME", "STATE", "PORTS", "DOORS", "BYTES", "BY", "REASON"},
				func(l lease.Lease) []string {
					state := "ends in " + display.Duration(time.Until(l.Expires))
					if l.EndedBy != "" {
						state = string(l.EndedBy) + " after " + display.Duration(l.Duration())
					}
					return []string{l.ID[:12], l.Name, state, target.Join(l.Ports), l.DoorNames(), display.Bytes(l.Up + l.Down), l.By, l.Reason}
				})
		}),
	}
	cmd.Flags().Uint16Var(&limit, "limit", 100, "at most this many, or 0 for all")
	return cmd
}

func (a *app) extendLease() *cobra.Command {
	var more string
	cmd := &cobra.Command{
		Use:     "lease NAME|ID",
		Short:   "Give an open lease more time, within max_lease",
		Example: "  tw extend lease vendor --for 15m",
		Args:    oneArg("the lease's NAME or ID"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			out, err := acc.Leases.Extend(cmd.Context(), args[0], more)
			if err != nil {
				return err
			}
			if out.Repeat {
				return a.showLease("Could not extend", out)
			}
			return a.showLease("Extended", out)
		}),
	}
	cmd.Flags().StringVar(&more, "for", "30m", "the `span` to add to its end, or a date for its new end")
	return cmd
}

func (a *app) revokeLease() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "lease NAME|ID",
		Short:   "End a lease now, and close its connections",
		Example: "  tw revoke lease vendor",
		Args:    oneArg("the lease's NAME or ID"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			out, err := acc.Leases.Revoke(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if out.Repeat {
				return a.showLease("Nothing to do for", out)
			}
			return a.showLease("Revoked", out)
		}),
	}
	cmd.Flags().BoolP("yes", "y", false, "has no effect: this command asks nothing")
	return cmd
}
