package main

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdir"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func (a *app) createAuthority() *cobra.Command {
	var typed []string
	var expires string
	var wish access.Authority
	cmd := &cobra.Command{
		Use:     "authority FILE.pub",
		Short:   "Let whoever an SSH authority has certified reach some ports",
		Long:    "Let whoever an SSH authority has certified reach some ports.\nEach person also needs a UUID: tw create user NAME --certificate",
		Example: "  tw create authority ca.pub --port 5432 --principal ann",
		Args:    oneArg("the authority's public key FILE"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) (err error) {
			var key ssh.PublicKey
			if key, wish.Comment, err = readKey(args[0], sshkey.ReadPublic); err != nil {
				return err
			}
			if wish.Ports, err = acc.Parser.Ports(typed...); err != nil {
				return err
			}
			if wish.Expires, err = dates.ParseExpiry(expires, time.Now()); err != nil {
				return hint.Misuse(err)
			}
			made, err := acc.Access.CreateAuthority(cmd.Context(), key, wish)
			if err != nil {
				return err
			}
			return show(a, made, func(w io.Writer) {
				fmt.Fprintf(w, "Certificates of %s now reach ports %s.\n", made.Fingerprint, target.Join(made.Ports))
				fmt.Fprintln(w, "Give each person a UUID with: tw create user NAME --certificate"+dirFlag(cmd))
			})
		}),
	}
	cmd.Flags().StringArrayVar(&typed, "port", nil, "a `port` that they may reach; may be repeated")
	cmd.Flags().StringSliceVar(&wish.Principals, "principal", nil, "only certificates with this `name` count; may be repeated")
	cmd.Flags().StringVar(&expires, "expires", "", "`when` the line ends (default: never)")
	return cmd
}

func (a *app) listAuthorities() *cobra.Command {
	return &cobra.Command{
		Use:     "authorities",
		Short:   "List the cert-authority lines",
		Example: "  tw list authorities",
		Args:    noArgs,
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, _ []string) error {
			list, err := acc.Access.Authorities()
			if err != nil {
				return err
			}
			return showList(a, list, "No authorities. Add one with: tw create authority FILE.pub --port PORT"+dirFlag(cmd),
				[]string{"LINE", "FINGERPRINT", "PRINCIPALS", "PORTS", "EXPIRES", "COMMENT"},
				func(c access.Authority) []string {
					return []string{strconv.Itoa(c.Line), c.Fingerprint, cmp.Or(strings.Join(c.Principals, ","), "any"), target.Join(c.Ports), dates.Format(c.Expires), c.Comment}
				})
		}),
	}
}

// fingerprintIn returns arg if it is a fingerprint, and otherwise that of the key in the file that it names.
func fingerprintIn(arg string) (string, error) {
	if hash, ok := strings.CutPrefix(arg, "SHA256:"); ok {
		if len(hash) != 43 || strings.ContainsAny(hash, " \t\r\n") {
			return "", hint.Misuse(hint.New("the fingerprint is cut off or damaged", "copy all of it: SHA256: and 43 characters"))
		}
		return arg, nil
	}
	key, _, err := readKey(arg, sshkey.ReadAny)
	if err != nil {
		return "", err
	}
	return sshkey.Fingerprint(key), nil
}

func (a *app) showClosed(what string, applied access.Result) error {
	result := struct {
		Revoked string        `json:"revoked"`
		Closed  access.Closed `json:"closed"`
	}{what, applied.Closed}
	return show(a, result, func(w io.Writer) { writeOutcome(w, "Revoked "+what+".", access.Outcome{Result: applied}) })
}

func (a *app) revokeAuthority() *cobra.Command {
	return &cobra.Command{
		Use:     "authority FILE.pub|FINGERPRINT",
		Short:   "Remove an authority's lines, and close the sessions that it has let in",
		Example: "  tw revoke authority ca.pub",
		Args:    oneArg("the authority's FILE or FINGERPRINT"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			fingerprint, err := fingerprintIn(args[0])
			if err != nil {
				return err
			}
			closed, err := acc.Access.RevokeAuthority(cmd.Context(), fingerprint)
			if err != nil {
				return err
			}
			return a.showClosed("authority "+fingerprint, closed)
		}),
	}
}

func (a *app) revokeKey() *cobra.Command {
	return &cobra.Command{
		Use:     "key FILE.pub|FINGERPRINT",
		Short:   "Bar one key, with every certificate for it",
		Example: "  tw revoke key lost.pub",
		Args:    oneArg("the key's FILE or FINGERPRINT"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			fingerprint, err := fingerprintIn(args[0])
			if err != nil {
				return err
			}
			return a.bar(cmd, acc, revocation.Key(fingerprint))
		}),
	}
}

func (a *app) revokeCertificate() *cobra.Command {
	return &cobra.Command{
		Use:     "certificate FILE-cert.pub",
		Short:   "Bar one certificate; others for the same key go on working",
		Example: "  tw revoke certificate ann-cert.pub",
		Args:    oneArg("the certificate's FILE"),
		RunE: a.withAccess(func(cmd *cobra.Command, acc *serverdir.Dir, args []string) error {
			key, _, err := readKey(args[0], sshkey.ReadAny)
			if err != nil {
				return err
			}
			cert, ok := key.(*ssh.Certificate)
			if !ok {
				return hint.New(args[0]+" is a key, not a certificate", "name the -cert.pub file, or use: tw revoke key")
			}
			return a.bar(cmd, acc, revocation.Certificate(cert))
		}),
	}
}

func (a *app) bar(cmd *cobra.Command, acc *serverdir.Dir, line revocation.Entry) error {
	closed, err := acc.Access.RevokeKey(cmd.Context(), line)
	if err != nil {
		return err
	}
	return a.showClosed(string(line), closed)
}
