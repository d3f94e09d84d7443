// Command tw gives named people access to named ports on a host that accepts no inbound connection.
//
// This package holds flags, wiring and printing only. root.go lists every command. A command is a method of app that
// declares it, an options struct if it has flags, and a run method. app.go has what all commands share.
package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/memory"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const (
	exitFailure = 1
	exitMisuse  = 2
)

// An exitStatus makes tw exit with another program's status, which has said all there is to say.
type exitStatus int

func (e exitStatus) Error() string { return "exit status " + strconv.Itoa(int(e)) }

func main() {
	os.Exit(service.Host(context.Background(), run))
}

// run runs the command line, and returns the exit status.
func run(ctx context.Context) int {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.

	memory.Init()
	// quic-go would write past tw's log. The docs say how to raise the system's limit on UDP buffers.
	_ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
	a := &app{stdout: os.Stdout, stderr: os.Stderr}
	root := a.root()
	ctx, stopWatching := a.watchHangUps(ctx, root)
	defer stopWatching()
	defer a.flushOutput(ctx)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	if !a.begun { // The error is cobra's complaint about the command line.
		err = hint.Misuse(err)
	}
	if hint.IsMisuse(err) && hint.Of(err) == "" {
		err = hint.Wrap(err, "see: "+cmd.CommandPath()+" --help")
	}
	a.printProblem("error", err)
	if hint.IsMisuse(err) {
		return exitMisuse
	}
	return exitFailure
}

// watchHangUps takes SIGHUP from before the command starts. A relay or a server finds it in a.hangUps, and reloads. For
// any other command it ends the returned context, unless it was ignored at the start, as by nohup. Unlike SIGTERM, a
// second one changes nothing: a terminal that closes sends two, and ssh sends one to its ProxyCommand as it exits.
func (a *app) watchHangUps(ctx context.Context, root *cobra.Command) (context.Context, context.CancelFunc) {
	cmd, _, err := root.Find(os.Args[1:])
	if err == nil && (cmd.CommandPath() == "tw relay" || cmd.CommandPath() == "tw serve") {
		a.hangUps = make(chan os.Signal, 1)
		signal.Notify(a.hangUps, syscall.SIGHUP)
		return ctx, func() {}
	}
	var signals []os.Signal
	if !signal.Ignored(syscall.SIGHUP) {
		signals = append(signals, syscall.SIGHUP)
	}
	if err == nil && slices.Contains([]string{"tw connect", "tw stdio", "tw ssh"}, cmd.CommandPath()) {
		// These would end a client without a word to the server, which would then hold its connections for minutes.
		signals = append(signals, syscall.SIGQUIT, syscall.SIGABRT)
	}
	if len(signals) == 0 {
		return ctx, func() {}
	}
	return signal.NotifyContext(ctx, signals...)
}
