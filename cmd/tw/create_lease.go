package main

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/wizard"
)

// A leaseOrder is what the flags and the wizard of tw create lease have gathered.
type leaseOrder struct {
	wizard.Lease
	id, peer string
	out      handover
	keyFile  string // where a new key was also written, for stock tools
	term     *wizard.Terminal
}

func (a *app) createLease() *cobra.Command {
	var o leaseOrder
	cmd := &cobra.Command{
		Use:     "lease [NAME]",
		Short:   "Give access for one job, which ends by itself",
		Long:    "Give access for one job, which ends by itself. Without NAME or --port, it asks.",
		Example: "  tw create lease vendor --port 22 --for 1h --reason 'pump firmware'",
		Args: func(cmd *cobra.Command, args []string) (err error) {
			o.term, err = nameAndPorts(cmd, args, "lease", &o.Name, len(o.Ports) > 0)
			return err
		},
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, _ []string) error {
			if err := a.askLease(cmd, acc, &o); err != nil {
				return err
			}
			req, err := o.request()
			if err != nil {
				return err
			}
			out, err := acc.Leases.Create(cmd.Context(), req, o.deliver)
			if err != nil {
				return err
			}
			if out.Repeat {
				return a.showLease("That id was used before, for", out)
			}
			result := struct {
				lease.Outcome
				handed
				Key string `json:"key_file,omitempty"`
			}{out, o.out.result(), o.keyFile}
			return show(a, result, func(w io.Writer) {
				writeLease(w, "Created", out)
				if o.writeDoors(w, out.Lease); len(out.Lease.Doors) == 0 {
					o.out.write(w)
				}
			})
		}),
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&o.Ports, "port", nil, "a port that it may reach, as `[LOCAL:]REMOTE` or a named service; may be repeated")
	flags.StringVar(&o.Expires, "for", "", "how long it lasts: a `span`, or a date (default: 30m)")
	flags.BoolVar(&o.Single, "single-connection", false, "refuse a second connection while one is open")
	flags.StringVar(&o.Reason, "reason", "", "a line of `text` that says why, for the record")
	flags.StringSliceVar(&o.Doors, "door", nil, "a way in that needs no tw: ssh, http or mesh")
	flags.StringVar(&o.peer, "peer", "", "the one `address` that may use the mesh door")
	flags.StringVar(&o.id, "id", "", "its id, of 64 hex digits; giving one again changes nothing (default: random)")
	o.out.flags(flags)
	return cmd
}

func (a *app) askLease(cmd *cobra.Command, acc *serverdir.Dir, o *leaseOrder) error {
	if o.term == nil {
		return nil
	}
	open, err := acc.Leases.OpenDoors(cmd.Context())
	if err != nil {
		return err
	}
	var offered []string
	for _, d := range open {
		if d != door.Mesh || o.peer != "" {
			offered = append(offered, string(d))
		}
	}
	form := a.userForm(cmd, acc)
	form.AskWay = !o.out.chosen()
	err = o.term.AskLease(cmd.Context(), form, offered, &o.Lease)
	o.out.adopt(o.User)
	return err
}

func (o *leaseOrder) request() (request.Request, error) {
	credential, err := o.out.credential()
	return request.Request{
		Name:       o.Name,
		Rights:     request.Rights{Ports: o.Ports, Expires: &o.Expires, Note: &o.Reason},
		Credential: credential,
		Lease:      request.Lease{ID: o.id, Single: o.Single, Doors: o.Doors, Peer: o.peer},
	}, err
}

// deliver also writes a new key by itself, if stock tools will need it.
func (o *leaseOrder) deliver(given access.Handover) error {
	needsKey := slices.ContainsFunc(o.Doors, func(d string) bool { return !strings.EqualFold(d, string(door.Mesh)) })
	if err := o.out.deliver(given); err != nil || !needsKey || given.Bundle == nil || given.Bundle.PrivateKey == nil {
		return err
	}
	o.keyFile = o.out.path + ".key"
	defer service.AsOperator()()
	return safefile.Replace(o.keyFile, given.Bundle.PrivateKey)
}

func (o *leaseOrder) writeDoors(w io.Writer, l lease.Lease) {
	if l.Connect == nil || len(l.Doors) == 0 {
		return
	}
	if o.keyFile != "" {
		fmt.Fprintf(w, "\nHand over the key %s privately. For ssh, they first type: ssh-add %s\n", o.keyFile, shellWord(filepath.Base(o.keyFile)))
	}
	if c := l.Connect; c.SSH != "" {
		fmt.Fprintf(w, "\nWith nothing but OpenSSH:\n\n  %s\n\nThe gateway's host key, as a line for known_hosts:\n\n  %s\n", c.SSHCommand, c.KnownHosts)
	}
	if l.Connect.HTTP != "" {
		fmt.Fprintf(w, "\nWith a signed request:\n\n  POST %s\n", l.Connect.HTTP)
	}
	if l.Connect.Mesh != "" {
		fmt.Fprintf(w, "\nFrom %s, this leads to port %s:\n\n  %s\n", l.Peer, l.Ports[0].Short(), l.Connect.Mesh)
	} else if l.Peer.IsValid() {
		fmt.Fprintln(w, "\nThe mesh door is not open yet. Once the server has opened it, tw list leases shows where.")
	}
	if o.out.given.Bundle != nil {
		fmt.Fprintf(w, "\nWith tw, the bundle works too: %s\n", o.out.result().Command)
	}
}

func writeLease(w io.Writer, verb string, out lease.Outcome) {
	l, state := out.Lease, "ends "+dates.Format(out.Lease.Expires)
	if l.EndedBy != "" {
		state = "ended " + dates.Format(l.Closed) + " (" + string(l.EndedBy) + ")"
	}
	fmt.Fprintf(w, "%s lease %s: ports %s; %s.\n", verb, l.Name, target.Join(l.Ports), state)
	fmt.Fprintln(w, strings.Join(append(out.Remarks(), "Its id is "+l.ID), "\n"))
}

func (a *app) showLease(verb string, out lease.Outcome) error {
	return show(a, out, func(w io.Writer) { writeLease(w, verb, out) })
}
