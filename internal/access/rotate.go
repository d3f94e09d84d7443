package access

import (
	"context"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Rotate gives a user a new UUID and credential, with the same rights. Every earlier bundle and invite stops working.
// A user who has certificates gets only a new UUID.
func (r *Registry) Rotate(ctx context.Context, name string, c Credential, deliver Deliver) (Outcome, error) {
	return r.updateUser(ctx, audit.UserRotated, name, func(ctx context.Context, e *Editor) error {
		h, err := e.findManaged(ctx, name, "rotate")
		if err != nil {
			return err
		}
		c, err := rotatedCredential(h, c)
		if err != nil {
			return err
		}
		issuer, err := e.newIssuer(ctx)
		if err != nil {
			return err
		}
		if err := issuer.check(ctx, c); err != nil {
			return err
		}
		handover, key, err := issuer.issue(&h.Record, c, h.ports(e.now()))
		if err != nil {
			return err
		}
		if err := deliver(handover); err != nil {
			return err
		}
		if err := e.db.CloseInvites(ctx, h.Name); err != nil {
			return err
		}
		return issuer.replaceKey(ctx, h, key)
	})
}

// rotatedCredential returns what to issue when c is asked for. A rotation cannot move a user's rights between a key
// line and an authority.
func rotatedCredential(h *Holder, c Credential) (Credential, error) {
	if h.Record.Auth != serverdb.ByCertificate {
		if c.Kind == Certificate {
			return c, hint.Misuse(hint.New(h.Name+" has a key line, which holds their rights",
				"revoke the user, and create them again with --certificate"))
		}
		return c, nil
	}
	if c.Kind != NewKey && c.Kind != Certificate { // NewKey is what an operator gets by asking for nothing.
		return c, ErrTwoCredentials
	}
	return Credential{Kind: Certificate}, nil
}

// replaceKey takes a holder's key lines out, stores the record with what has just been issued, and then puts the lines
// back with key. With a nil key, the holder is left with no lines.
func (i *issuer) replaceKey(ctx context.Context, h *Holder, key ssh.PublicKey) error {
	var lines []string
	if key == nil {
		h.Record.Lines = ""
	} else {
		lines = h.SaveLines(func(entry *authkeys.Entry) *authkeys.Entry { return entry.WithKey(key) })
	}
	if err := i.removeLines(h.Entries); err != nil {
		return err
	}
	if err := i.save(ctx, []serverdb.User{h.Record}, nil); err != nil {
		return err
	}
	i.inForce = true // The new UUID counts from here on, also for a user who has no key line.
	if !h.Record.InKeyFile() {
		return nil
	}
	return i.AddLines(lines)
}

// Renew gives the user g.Name the terms and the own key of g, and a new UUID. It is for a person who signs on again.
// The options that were added to the key line by hand stay. A refusal is a [tunnel.Reason].
func (e *Editor) Renew(ctx context.Context, g Grant, deliver Deliver) error {
	h, err := e.Find(ctx, g.Name)
	if err != nil {
		return err
	}
	if len(h.Entries) == 0 {
		return tunnel.Revoked
	}
	issuer, err := e.newIssuer(ctx)
	if err != nil {
		return err
	}
	if h.Record.Key != sshkey.Text(g.Credential.Key) {
		if err := issuer.check(ctx, g.Credential); err != nil {
			return tunnel.KeyTaken
		}
	}
	g.Ports = target.Assign(g.Ports)
	handover, key, err := issuer.issue(&h.Record, g.Credential, g.Ports)
	if err != nil {
		return err
	}
	if err := deliver(handover); err != nil {
		return err
	}

	g.applyTo(&h.Record)
	h.Record.Lines = g.grantIn(h.Entries[0].WithKey(key)).Text
	if err := e.db.PutUsers(ctx, h.Record); err != nil {
		return err
	}
	if err := e.ReplaceLines(h.Entries, []string{h.Record.Lines}); err != nil {
		return err
	}
	return e.db.Record(ctx, audit.Event{Kind: audit.UserEnrolled, User: h.Name, Detail: g.summary()})
}
