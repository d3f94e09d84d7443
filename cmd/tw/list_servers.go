package main

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
)

type serverRow struct {
	Name        string    `json:"name"`
	State       string    `json:"state"`
	Users       int       `json:"users"`
	Fingerprint string    `json:"fingerprint,omitempty"`
	Created     time.Time `json:"created"`
}

func (a *app) listServers() *cobra.Command {
	return &cobra.Command{
		Use:     "servers",
		Short:   "On the relay: list its servers",
		Example: "  tw list servers",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			folder := relaydir.In(a.dir)
			state, err := folder.State()
			if err != nil {
				return err
			}
			roster, err := folder.SettledRoster()
			if err != nil {
				return err
			}
			status, err := ipc.GetStatus.Call(cmd.Context(), a.dir, ipc.Relay, ipc.None{})
			if err != nil && !errors.Is(err, ipc.ErrNotRunning) {
				return err
			}
			users := make(map[string]int)
			entries, _ := roster.Entries() // the relay logs those that it ignores
			for _, e := range entries {
				users[e.Server]++
			}
			rows := []serverRow{}
			for _, s := range state.Servers {
				row := serverRow{Name: s.Name, State: serverState(s, status), Users: users[s.Name], Created: s.Created}
				if key, err := sshkey.ParsePublic(s.HostKey); err == nil {
					row.Fingerprint = ssh.FingerprintSHA256(key)
				}
				rows = append(rows, row)
			}
			return showList(a, rows, "No servers yet. Make a join code with: tw create server NAME"+dirFlag(cmd),
				[]string{"NAME", "STATE", "USERS", "HOST KEY"},
				func(r serverRow) []string { return []string{r.Name, r.State, strconv.Itoa(r.Users), r.Fingerprint} })
		},
	}
}

func serverState(s relaydir.Server, relay ipc.Status) string {
	switch {
	case slices.Contains(relay.Online, s.Name):
		return "online"
	case s.HostKey != "":
		return "offline"
	case time.Now().After(s.CodeExpires):
		return "code lapsed"
	}
	return "not joined"
}
