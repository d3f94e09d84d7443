package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Someone who signs on becomes an ordinary user, whose row has their subject, and whose key line and UUID end
// after sso_ttl.

var errNoProvider = hint.New("single sign-on is not set up", "set sso_issuer and sso_client_id in tw.toml, and restart the server")

// SignOnSource returns the provider of the settings.
func (a *Access) SignOnSource() (*oidc.Source, error) {
	a.source.Do(func() {
		s := a.Settings()
		if s.SSOIssuer == "" || s.SSOClientID == "" {
			a.source.err = errNoProvider
			return
		}
		dialer, err := s.Dialer()
		if a.source.err = err; err == nil {
			a.source.Source = &oidc.Source{Client: oidc.Client{Issuer: s.SSOIssuer, ID: s.SSOClientID, Scopes: s.SSOScopes}, HTTP: dialer.HTTPClient()}
		}
	})
	return a.source.Source, a.source.err
}

// LoginLink returns what people start signing on from: an address of the console, or with none, a bare code.
func (a *Access) LoginLink(ctx context.Context) (string, error) {
	source, err := a.SignOnSource()
	if err != nil {
		return "", err
	}
	i, err := (&edit{Access: a}).newIssuer(ctx)
	if err != nil {
		return "", err
	}
	return i.console + codes.Login{Relays: i.model.Relays, HostKey: ssh.FingerprintSHA256(i.model.HostKey), Client: source.Client}.String(), nil
}

// Identify checks a token, and that the operator has not shut out whom it names. A refusal wraps a tunnel.Reason.
func (a *Access) Identify(ctx context.Context, token, nonce string) (oidc.Person, error) {
	source, err := a.SignOnSource()
	if err != nil {
		return oidc.Person{}, fmt.Errorf("%w: %w", tunnel.BadToken, err)
	}
	person, err := source.Verify(ctx, token, nonce, a.Settings().SSORolesClaim)
	if err != nil {
		return person, fmt.Errorf("%w: %w", tunnel.BadToken, err)
	}
	return person, a.CheckPerson(ctx, person)
}

// CheckPerson reports whether the operator has shut someone out.
func (a *Access) CheckPerson(ctx context.Context, person oidc.Person) error {
	_, err := a.rowOf(ctx, person)
	return err
}

// rowOf returns the zero row for a person who is new.
func (a *Access) rowOf(ctx context.Context, person oidc.Person) (serverdb.User, error) {
	bars, barsErr := a.Bars()
	row, err := a.db.UserWithSubject(ctx, person.Subject)
	switch {
	case bars[subjectBar(person.Subject)]:
		return row, tunnel.Revoked
	case errors.Is(err, serverdb.ErrNotFound):
		return serverdb.User{}, barsErr
	case err == nil && row.State != serverdb.Active:
		return row, tunnel.Suspended
	case cmp.Or(barsErr, err) != nil:
		return row, cmp.Or(barsErr, err)
	}
	u, err := a.User(ctx, row.Name)
	if err == nil && (u.Key == LayerAbsent || u.Key == LayerDamaged) { // by hand, which revokes as a command does
		err = tunnel.Revoked
	}
	return row, err
}

// SignOn gives key the access that the rules give to the token's roles, in place of that person's last key.
// A refusal wraps a tunnel.Reason.
func (a *Access) SignOn(ctx context.Context, token string, key ssh.PublicKey) (got tunnel.Enrolment, _ error) {
	person, err := a.Identify(ctx, token, oidc.Nonce(key))
	if err != nil {
		return got, err
	}
	current := a.Settings()
	var granted []string
	for _, role := range person.Roles {
		granted = append(granted, current.SSORules.Ports(role)...)
	}
	if len(granted) == 0 {
		return got, fmt.Errorf("%w: %s has %q", tunnel.NoRule, person.Label, person.Roles)
	}
	list, err := a.ReadPorts(slices.Compact(slices.Sorted(slices.Values(granted)))...)
	if err != nil {
		return got, fmt.Errorf("%w: sso_rules: %w", tunnel.NoRule, err)
	}
	req := Request{
		Name: nameFor(person), Ports: target.Assign(list), Expires: person.SignedOn.Add(current.SSOTTL.Duration).Truncate(time.Second),
		Note: "signed on as " + person.Label, Accounts: person.Accounts, Proof: Proof{Key: key}, subject: person.Subject,
	}
	_, err = a.apply(ctx, func(ctx context.Context, e *edit) error {
		ctx = As(ctx, person.Actor())
		deliver := func(h Handover) error {
			got = tunnel.Enrolment{Version: tunnel.Version, User: h.User, UUID: h.Bundle.UUID, Relays: h.Bundle.Relays, Ports: h.Bundle.Ports}
			return nil
		}
		row, err := a.rowOf(ctx, person) // again, under the lock
		if err != nil {
			return err
		} else if row.Name != "" {
			return e.renew(ctx, row.Name, req, deliver)
		}
		if err = e.create(ctx, []Request{req}, deliver); errors.Is(err, ErrExists) || hint.IsMisuse(err) {
			return fmt.Errorf("%w: %w", tunnel.BadToken, err)
		}
		return err
	})
	return got, err
}

func (e *edit) renew(ctx context.Context, name string, req Request, deliver Deliver) error {
	h, err := e.find(ctx, e.file, name)
	if err != nil || len(h.entries) == 0 {
		return cmp.Or(err, error(tunnel.Revoked))
	}
	i, err := e.newIssuer(ctx)
	if err != nil {
		return err
	}
	if h.row.Key != sshkey.Text(req.Key) && i.check(ctx, req.Proof) != nil {
		return tunnel.KeyTaken
	}
	if _, err := i.issue(h.row, req.Proof, req.Ports, deliver); err != nil {
		return err
	}
	req.fill(h.row, nil, req.Ports)
	h.row.Lines = h.entries[0].WithKey(req.Key).WithPermits(permits(req.Ports)).WithExpiry(req.Expires).Text // with what was added by hand
	if err := i.save(ctx, *h.row); err != nil {
		return err
	}
	if err := e.rewrite(h.entries, []string{h.row.Lines}); err != nil {
		return err
	}
	return e.Record(ctx, audit.Event{Kind: audit.UserEnrolled, User: h.name, Detail: User{Ports: req.Ports, Expires: req.Expires, Accounts: req.Accounts}.Rights()})
}

var nameStart = regexp.MustCompile(`[a-z0-9][a-z0-9._-]{0,39}`)

// nameFor ends in a part of the subject's hash, so that nobody can choose the name of another.
func nameFor(person oidc.Person) string {
	return cmp.Or(nameStart.FindString(strings.ToLower(person.Label)), "user") + "-" + person.Subject[:8]
}
