package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/dashboard"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/serve"
)

func (a *app) serve() *cobra.Command {
	var join string
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the protected host, whose ports users reach",
		Long: "Run the protected host, whose ports users reach. It dials out to its relays.\n" +
			"A folder that is first started without --join runs a relay of its own.",
		Example: "  tw serve --join CODE",
		Args:    noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("join") && strings.TrimSpace(join) == "" {
				return hint.Misuse(hint.New("--join is empty", "give it the code from: tw create server NAME"))
			}
			left, _ := safefile.Read(filepath.Join(a.dir, codeFile), codes.MaxSize) // there is seldom one
			code, err := readCode(cmp.Or(join, os.Getenv("TW_JOIN"), string(left)))
			if err != nil {
				return err
			}
			return a.runServer(cmd.Context(), code)
		},
	}
	cmd.Flags().StringVar(&join, "join", "", "a relay's join `code`, a file that holds one, or - for stdin")
	settingFlags(cmd.Flags(), "relay_listen", "relay_address", "carrier", "proxy", "ca", "resume_for",
		"max_lease", "max_leases", "keep_leases", "mesh_address", "gateway", "http_door", "console",
		"ssh_listen", "authorized_keys", "allow_targets", "target_proxy", "max_sessions", "max_forwards", "max_auth_attempts", "max_handshakes", "max_connections_per_ip",
		"log_destinations", "audit_retention",
		"dashboard", "dashboard_tls_cert", "dashboard_tls_key", "dashboard_insecure", "dashboard_hosts")
	return cmd
}

// codeFile holds a join code for the next start, which keeps it out of units and off command lines.
const codeFile = "join-code"

func leaveCode(dir, code string) error {
	if _, err := codes.ParseJoin(code); err != nil {
		return err
	}
	if err := safefile.MakeDir(dir); err != nil {
		return err
	}
	return safefile.Replace(filepath.Join(dir, codeFile), []byte(code))
}

// dropCode removes the codeFile once the server is ready, and returns when ctx ends. A code that is turned down
// stays, so that a service's restart fails too, and does not carry on with a relay of its own.
func (a *app) dropCode(ctx context.Context) error {
	path := filepath.Join(a.dir, codeFile)
	for _, err := os.Stat(path); err == nil && wait.Sleep(ctx, 100*time.Millisecond); {
		if status, _ := ipc.GetStatus.Call(ctx, a.dir, ipc.Server, ipc.None{}); status.Ready {
			os.Remove(path)
			break
		}
	}
	<-ctx.Done()
	return nil
}

// readCode returns the code that arg is, or names.
func readCode(arg string) (string, error) {
	if !isInput(arg) {
		return arg, nil
	}
	text, err := readInput(arg, codes.MaxSize)
	if err == nil {
		_, err = codes.ParseJoin(string(text)) // an empty file must not pass for no code
	}
	return string(text), err
}

func (a *app) runServer(ctx context.Context, code string) error {
	server, err := serve.New(ctx, serve.Config{Dir: a.dir, Join: code, Settings: a.flags, Log: a.log})
	if err != nil {
		return listenHint(err, "--ssh-listen 127.0.0.1:2222")
	}
	defer server.Close()
	builtIn, err := a.builtInRelay(ctx)
	if err != nil {
		return err
	}

	parts := []func(context.Context) error{server.Run, a.followLogLevels, tendMemory, a.tellSystemd, a.dropCode}
	if builtIn != nil {
		defer builtIn.Close()
		parts = append(parts, builtIn.Run)
	}
	if a.settings.DashboardListen != config.Off {
		d, err := dashboard.New(ctx, dashboard.Config{Dir: a.dir, Log: a.log})
		if err != nil {
			return listenHint(err, "--dashboard 127.0.0.1:7081")
		}
		parts = append(parts, d.Run)
		if isTerminal(os.Stdout) && !a.json {
			fmt.Printf("Dashboard: %s\nThe link logs in once. For another, run: tw dashboard\n\n", d.Link(operator()))
		}
	}
	return runTogether(ctx, parts...)
}

// followLogLevels applies each change of a log level in tw.toml, until ctx ends.
func (a *app) followLogLevels(ctx context.Context) error {
	last := a.settings
	filewatch.Watch(ctx, filepath.Join(a.dir, config.File), func() {
		now, err := config.Load(config.Sources{Dir: a.dir, Flags: a.flags})
		if err != nil {
			a.log.Warn("settings not applied; the last good ones stay", "problem", err)
			return
		}
		for _, key := range last.Differences(now) {
			logging.HubOf(a.log).Set(key, now.Get(key))
		}
		last = now
	})
	return nil
}

// runTogether runs parts side by side. Whichever ends first, by a signal or a failure, the others follow.
func runTogether(ctx context.Context, parts ...func(context.Context) error) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	failures := make([]error, len(parts))
	var running sync.WaitGroup
	for i, run := range parts {
		running.Go(func() {
			defer stop()
			failures[i] = run(ctx)
		})
	}
	running.Wait()
	return errors.Join(failures...)
}
