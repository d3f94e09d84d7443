package service

import (
	"context"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// An Installation is a service to install or bring up to date, with what goes into its state folder.
type Installation struct {
	Role     Role
	Plan     Plan
	Binary   string            // Binary is where tw is now.
	Settings map[string]string // Settings go into the service's tw.toml.

	// JoinCode and Bundle may be nil. They are called once the folder exists, with the service's rights, because
	// using an invite writes into it.
	JoinCode func() (string, error)
	Bundle   func() (*bundle.Bundle, error)
}

// Install fills the service's folder, installs its files, and starts it. It stops at the first step that fails.
func (in Installation) Install(ctx context.Context) error {
	if err := safefile.MakeDir(in.Plan.Dir); err != nil {
		return hint.Wrap(err, "run it as root")
	}
	if err := Run(ctx, in.Plan.Prepare); err != nil {
		return err
	}
	if err := in.fillFolder(ctx); err != nil {
		return err
	}
	if err := in.Plan.InstallFiles(in.Binary); err != nil {
		return err
	}
	return Run(ctx, in.Plan.Install)
}

func (in Installation) fillFolder(ctx context.Context) error {
	dir := in.Plan.Dir
	leave, err := Enter(dir)
	if err != nil {
		return err
	}
	defer leave()
	if len(in.Settings) > 0 {
		if err := config.Save(ctx, dir, in.Settings); err != nil {
			return err
		}
	}
	if in.JoinCode != nil {
		return in.saveJoinCode()
	}
	if in.Bundle != nil {
		return in.saveBundle()
	}
	if in.Role == Connect && len(clientdir.Bundles(dir).List()) == 0 {
		return hint.Misuse(hint.New("the service has nothing to connect", "add a bundle or an invite"))
	}
	return nil
}

func (in Installation) saveJoinCode() error {
	code, err := in.JoinCode()
	if err != nil {
		return err
	}
	return serverdir.SaveJoinCode(in.Plan.Dir, code)
}

func (in Installation) saveBundle() error {
	b, err := in.Bundle()
	if err != nil {
		return err
	}
	if _, err := sshkey.Parse(b.PrivateKey); err != nil {
		return hint.New("that bundle's key is in an agent or behind a passphrase, and a service has neither",
			"use an invite, or a bundle with a plain key")
	}
	_, err = clientdir.Bundles(in.Plan.Dir).Put(b)
	return err
}

// Text returns the unit. For Windows, which has no units, it returns the commands that install the service.
func (p Plan) Text() string {
	if p.Unit != "" {
		return p.Unit
	}
	var text strings.Builder
	for _, words := range slices.Concat(p.Prepare, p.Install) {
		if words[0] == mayFailMark {
			words = words[1:]
		}
		var quoted []string
		for _, word := range words {
			quoted = append(quoted, display.WindowsWord(word))
		}
		text.WriteString(strings.Join(quoted, " ") + "\n")
	}
	return text.String()
}
