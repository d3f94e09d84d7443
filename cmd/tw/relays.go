package main

import (
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (a *app) listRelays() *cobra.Command {
	return &cobra.Command{
		Use:     "relays",
		Short:   "List this server's relays",
		Example: "  tw list relays",
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, acc *access.Access, _ []string) error {
			relays, err := acc.RelayStates(cmd.Context())
			if err != nil {
				return err
			}
			return showList(a, relays, "No relays. Join one with: tw join relay CODE"+dirFlag(cmd),
				[]string{"RELAY", "SERVER", "SESSIONS", "UUIDS", "PENDING", "LINK"},
				func(r access.RelayState) []string {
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
		RunE: a.withAccess(func(cmd *cobra.Command, acc *access.Access, args []string) error {
			text, err := readCode(args[0])
			if err != nil {
				return err
			}
			code, err := codes.ParseJoin(text)
			if err != nil {
				return err
			}
			relay, err := acc.Join(cmd.Context(), code)
			if err != nil {
				return err
			}
			link, err := ipc.Join.Call(cmd.Context(), a.dir, ipc.Server, relay.ID)
			if errors.Is(err, ipc.ErrNotRunning) {
				link = ipc.Link{ID: relay.ID, Relay: relay.Name(), Problem: "the server is not running"}
			} else if err != nil {
				return hint.Wrap(err, "make a new code on the relay with: tw create server NAME")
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
		RunE: a.withAccess(func(cmd *cobra.Command, acc *access.Access, args []string) error {
			relay, confirmed, err := acc.Leave(cmd.Context(), args[0])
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
