package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access/relays"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
)

// This file has the commands with which a server manages its relays.

func (a *app) listRelaysCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "relays",
		Short:   "List this server's relays",
		Example: "  tw list relays",
		Args:    noArgs,
		RunE:    a.withServer(a.listRelays),
	}
}

func (a *app) listRelays(cmd *cobra.Command, server *serverdir.Dir, _ []string) error {
	states, err := server.RelayStates(cmd.Context())
	if err != nil {
		return err
	}
	return listing[relays.State]{
		head:  []string{"RELAY", "SERVER", "SESSIONS", "UUIDS", "PENDING", "LINK"},
		row:   relayRow,
		empty: "No relays. Join one with: tw join relay CODE" + dirFlag(cmd),
	}.show(a, states)
}

func relayRow(r relays.State) []string {
	link := "linked by " + r.Carrier
	if !r.Linked {
		link = "not linked: " + r.Problem
	}
	return []string{r.Relay, r.Server, strconv.Itoa(r.Sessions), strconv.Itoa(r.Users), strconv.Itoa(r.Pending), link}
}

func (a *app) joinRelayCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "relay CODE",
		Short: "Join one more relay, with no restart",
		Long: "Join one more relay, with no restart. Connected clients learn of it by themselves.\n" +
			"CODE may also be a file, or - for stdin.",
		Example: "  tw join relay CODE",
		Args:    oneArg("the join CODE"),
		RunE:    a.withServer(a.joinRelay),
	}
}

func (a *app) joinRelay(cmd *cobra.Command, server *serverdir.Dir, args []string) error {
	text, err := readJoinCode(args[0])
	if err != nil {
		return err
	}
	code, err := codes.ParseJoin(text)
	if err != nil {
		return err
	}
	link, err := server.JoinRelay(cmd.Context(), code)
	if err != nil {
		return err
	}
	if !link.Linked {
		return showLines(a, link,
			fmt.Sprintf("Joining relay %s is pending: %s. The server finishes it when it can.", link.Relay, link.Problem))
	}
	return showLines(a, link, "Joined relay "+link.Relay+".")
}

func (a *app) leaveRelayCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "relay ADDRESS",
		Short:   "Leave a relay; its clients move to the others",
		Example: "  tw leave relay old.example.com",
		Args:    oneArg("the relay's ADDRESS"),
		RunE:    a.withServer(a.leaveRelay),
	}
}

func (a *app) leaveRelay(cmd *cobra.Command, server *serverdir.Dir, args []string) error {
	left, confirmed, err := server.LeaveRelay(cmd.Context(), args[0])
	if err != nil {
		return err
	}
	result := struct {
		Relay     string `json:"relay"`
		Confirmed bool   `json:"confirmed"`
	}{Relay: left.Name(), Confirmed: confirmed}
	lines := []string{"Left relay " + left.Name() + ". Nobody reaches this server through it any more."}
	if !confirmed {
		lines = append(lines, "It could not be told, so it still lists the UUIDs. There, run: tw revoke server "+left.Server)
	}
	return showLines(a, result, lines...)
}
