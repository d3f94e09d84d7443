package wizard

import (
	"context"
	"errors"
	"strings"

	"charm.land/huh/v2"
)

// Relay holds the answers for a new relay, in the words of the flags of tw create relay.
type Relay struct {
	// Login is how ssh reaches the machine, as [ACCOUNT@]HOST.
	Login string

	// Address is where others reach the relay, as HOST[:PORT]. Empty means the host of Login, on port 443.
	Address string

	// ACME says that the relay gets a certificate from Let's Encrypt.
	ACME bool
}

// AskRelay fills in relay, whose fields are the first suggestions, and ends with a question to confirm.
func (t Terminal) AskRelay(ctx context.Context, relay *Relay) error {
	login := huh.NewInput().
		Title("How do you log in to the machine?").
		Description("As for ssh, such as root@relay.example.com. It needs Linux with systemd.").
		Value(&relay.Login).
		Validate(checkLogin)
	address := huh.NewInput().
		Title("At which address will others reach it?").
		Description("HOST or HOST:PORT. Enter takes the same host, on port 443.").
		Value(&relay.Address)
	acme := huh.NewConfirm().
		Title("Get a certificate from Let's Encrypt, accepting its terms?").
		Description("Only browsers need one.").
		Value(&relay.ACME)
	if err := t.ask(ctx, huh.NewGroup(login, address, acme)); err != nil {
		return err
	}
	relay.Login = strings.TrimSpace(relay.Login)
	relay.Address = strings.TrimSpace(relay.Address)
	return t.Confirm(ctx, "Make "+relay.Login+" a relay?", "It gets /usr/local/bin/tw and a service, and this server joins it.")
}

func checkLogin(login string) error {
	if len(strings.Fields(login)) != 1 {
		return errors.New("write ACCOUNT@HOST")
	}
	return nil
}
