package access

import (
	"context"
	"slices"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Renew gives the user g.Name the terms and the own key of g, and a new UUID. It is for a person who signs on again.
// Their limits stay, and so does what was done to the key line by hand: its further options, and the ports that were taken
// out. A refusal is a [tunnel.Reason].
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
	removed := portsRemovedByHand(h)
	isRemoved := func(m target.Mapping) bool { return target.Index(removed, m.Target) >= 0 }
	g.Ports = slices.DeleteFunc(target.Assign(g.Ports), isRemoved)
	if len(g.Ports) == 0 {
		return tunnel.NoRule
	}
	g.Limits = limitsIn(h.Record)
	handover, key, err := issuer.issue(&h.Record, g.Credential, g.Ports)
	if err != nil {
		return err
	}
	if err := deliver(handover); err != nil {
		return err
	}

	before := h.describe(nil, e.now())
	g.applyTo(&h.Record)
	h.Record.Ports = target.Join(slices.Concat(g.Ports, removed)) // The next sign-on finds them missing from the line too.
	h.Record.Lines = g.grantIn(h.Entries[0].WithKey(key)).Text
	if err := issuer.allowFormerKeys(h.Record); err != nil {
		return err
	}
	event := audit.Event{Kind: audit.UserEnrolled, User: h.Name, Detail: g.summary()}
	if err := e.saveUser(ctx, h.Record, event.WithChanges(changesTo(before, h.describeSaved(e.now()))...)); err != nil {
		return err
	}
	e.changed.Users = append(e.changed.Users, h.Name)
	return e.ReplaceLines(h.Entries, []string{h.Record.Lines})
}

// portsRemovedByHand returns the ports that tw has granted a holder, and that none of their lines has any more.
func portsRemovedByHand(h *Holder) []target.Mapping {
	granted, _ := target.Parse(h.Record.Ports) // Package target has written it.
	return slices.DeleteFunc(granted, func(m target.Mapping) bool {
		return slices.ContainsFunc(h.Entries, func(entry *authkeys.Entry) bool { return keyfile.Allows(entry, m.Target) })
	})
}
