package main

import (
	"fmt"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access/relays"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

func (a *app) listRelays() *cobra.Command {
	return &cobra.Command{
		Use:     "relays",
		Short:   "List this server's relays",
		Example: "  tw list relays",
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, _ []string) error {
			states, err := acc.RelayStates(cmd.Context())
			if err != nil {
				return err
			}
			return showList(a, states, "No relays. Join one with: tw join relay CODE"+dirFlag(cmd),
				[]string{"RELAY", "SERVER", "SESSIONS", "UUIDS", "PENDING", "LINK"},
				func(r relays.State) []string {
					link := "linked by " + r.Carrier
					if !r.Linked {
						link = "not linked: " + r.Problem
					}
					return []string{r.Relay, r.Server, strconv.Itoa(r.Sessions), strconv.Itoa(r.Users), strconv.Itoa(r.Pending), link}
				})
		}),
	}
}

func (a *app) joinRelay() *cobra.Command {
	return &cobra.Command{
		Use:     "relay CODE",
		Short:   "Join one more relay, with no restart",
		Long:    "Join one more relay, with no restart. Connected clients learn of it by themselves.\nCODE may also be a file, or - for stdin.",
		Example: "  tw join relay CODE",
		Args:    oneArg("the join CODE"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			text, err := readCode(args[0])
			if err != nil {
				return err
			}
			code, err := codes.ParseJoin(text)
			if err != nil {
				return err
			}
			link, err := acc.JoinRelay(cmd.Context(), code)
			if err != nil {
				return err
			}
			return show(a, link, func(w io.Writer) {
				if link.Linked {
					fmt.Fprintf(w, "Joined relay %s.\n", link.Relay)
				} else {
					fmt.Fprintf(w, "Joining relay %s is pending: %s. The server finishes it when it can.\n", link.Relay, link.Problem)
				}
			})
		}),
	}
}

func (a *app) leaveRelay() *cobra.Command {
	return &cobra.Command{
		Use:     "relay ADDRESS",
		Short:   "Leave a relay; its clients move to the others",
		Example: "  tw leave relay old.example.com",
		Args:    oneArg("the relay's ADDRESS"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			relay, confirmed, err := acc.LeaveRelay(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			result := struct {
				Relay     string `json:"relay"`
				Confirmed bool   `json:"confirmed"`
			}{relay.Name(), confirmed}
			return show(a, result, func(w io.Writer) {
				fmt.Fprintf(w, "Left relay %s. Nobody reaches this server through it any more.\n", relay.Name())
				if !confirmed {
					fmt.Fprintf(w, "It could not be told, so it still lists the UUIDs. There, run: tw revoke server %s\n", relay.Server)
				}
			})
		}),
	}
}
