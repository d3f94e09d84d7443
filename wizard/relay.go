package wizard

import (
	"context"
	"errors"
	"strings"

	"charm.land/huh/v2"
)

// Relay holds the answers for a new relay, in the words of the flags of tw create relay.
type Relay struct {
	Login   string // [ACCOUNT@]HOST, for ssh
	Address string
	ACME    bool
}

// AskRelay asks for each answer, starting from what relay has.
func (t Terminal) AskRelay(ctx context.Context, relay *Relay) error {
	err := t.ask(ctx, huh.NewGroup(
		huh.NewInput().Title("How do you log in to the machine?").Description("As for ssh, such as root@relay.example.com. It needs Linux with systemd.").
			Value(&relay.Login).Validate(func(login string) error {
			if len(strings.Fields(login)) != 1 {
				return errors.New("write ACCOUNT@HOST")
			}
			return nil
		}),
		huh.NewInput().Title("At which address will others reach it?").Description("HOST or HOST:PORT. Enter takes the same host, on port 443.").Value(&relay.Address),
		huh.NewConfirm().Title("Get a certificate from Let's Encrypt, accepting its terms?").Description("Only browsers need one.").Value(&relay.ACME)))
	relay.Login, relay.Address = strings.TrimSpace(relay.Login), strings.TrimSpace(relay.Address)
	if err != nil {
		return err
	}
	return t.Confirm(ctx, "Make "+relay.Login+" a relay?", "It gets /usr/local/bin/tw and a service, and this server joins it.")
}
