package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/deploy/doctor"
	"github.com/tw-tunnel/tw/internal/text/display"
)

type doctorOptions struct {
	*app
	checks []doctor.Check // checks gathers the results, for --json.
}

func (a *app) doctorCommand() *cobra.Command {
	o := &doctorOptions{app: a, checks: []doctor.Check{}}
	cmd := &cobra.Command{
		Use:   "doctor [BUNDLE]",
		Short: "Find out, stage by stage, why something does not connect",
		Long: "Find out, stage by stage, why something does not connect. With a bundle's file or name it checks\n" +
			"the way to each of its ports; without one, the state folder's relay and server, or else each remembered\n" +
			"bundle. It stops each at its first failure, and exits 1.",
		Example: "  tw doctor analyst.tw",
		Args:    cobra.MaximumNArgs(1),
		RunE:    o.run,
	}
	a.addClientFlags(cmd.Flags())
	return cmd
}

func (o *doctorOptions) run(cmd *cobra.Command, args []string) error {
	d := &doctor.Doctor{
		Dir:        o.dir,
		Settings:   o.settings,
		Identity:   o.identity,
		Passphrase: askPassphrase,
		Report:     o.report,
	}
	o.warnOfP2PSetting()
	var err error
	if len(args) > 0 {
		err = d.ExamineBundle(cmd.Context(), args[0])
	} else {
		err = d.ExamineFolder(cmd.Context())
	}
	// The JSON is printed after a failure too. The text has been printed already, check by check.
	printErr := showLines(o.app, o.checks)
	return errors.Join(err, printErr)
}

func (o *doctorOptions) report(c doctor.Check) {
	c.Detail = cred.Redact(c.Detail)
	o.checks = append(o.checks, c)
	if o.json {
		return
	}
	fmt.Printf("%-7s  %-6s  %-15s  %s\n", c.Result, c.Role, c.Stage, display.Printable(c.Detail))
	withError := c.Result == doctor.Failed && c.Bundle == "" // The error has the hint of only one failure.
	if c.Hint != "" && !withError {
		fmt.Printf("%34s%s\n", "hint: ", display.Printable(c.Hint))
	}
}
