package access

import (
	"context"
	"errors"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// IsInvite reports whether id is an invite's UUID, open or not. Such a UUID is good for nothing but [Registry.Enrol].
func (r *Registry) IsInvite(ctx context.Context, id cred.UUID) (bool, error) {
	_, err := r.db.Invite(ctx, id)
	if errors.Is(err, serverdb.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Enrol makes key that of the device which the invite is for, and returns its bundle, which has no private key.
// The first key wins; the same key may ask again, and gets the same answer. A refusal is a [tunnel.Reason].
func (r *Registry) Enrol(ctx context.Context, id cred.UUID, secret string, key ssh.PublicKey) (*bundle.Bundle, error) {
	var b *bundle.Bundle
	_, err := r.Update(ctx, func(ctx context.Context, e *Editor) error {
		h, device, err := e.findInvited(ctx, id, secret)
		if err != nil {
			return err
		}
		ports := h.portsOfNewDevice(e.now())
		if device.Auth == serverdb.ByInvite {
			err = e.enrol(ctx, h, device.Name, key)
		} else {
			err = e.checkRepeatedEnrolment(device, key)
		}
		if err != nil {
			return err
		}
		contact, err := e.Contact(ctx)
		if err != nil {
			return err
		}
		b = contact.bundleFor(h.Name, h.Record.Device(device.Name).UUID, ports)
		b.PublicKey = key
		return nil
	})
	if err != nil {
		return nil, err
	}
	return b, nil
}

// findInvited returns the user and the device of an open invite. Whatever is wrong, a stranger learns only that it is of
// no use.
func (e *Editor) findInvited(ctx context.Context, id cred.UUID, secret string) (*Holder, serverdb.Device, error) {
	invite, err := e.db.Invite(ctx, id)
	if err != nil || invite.SecretHash != cred.HashSecret(secret) || !invite.IsOpen(e.now()) {
		return nil, serverdb.Device{}, tunnel.InviteExpired
	}
	h, err := e.Find(ctx, invite.Name)
	if err != nil || h.Record.State != serverdb.Active || e.checkMayGrant(h.Name) != nil {
		return nil, serverdb.Device{}, tunnel.InviteExpired
	}
	device := h.Record.Device(invite.Device)
	if device == nil {
		return nil, serverdb.Device{}, tunnel.InviteExpired
	}
	return h, *device, nil
}

func (e *Editor) checkRepeatedEnrolment(device serverdb.Device, key ssh.PublicKey) error {
	if device.Key != sshkey.Text(key) {
		return tunnel.InviteUsed
	}
	if len(e.file.Lookup(key)) == 0 { // A crash came before the key line, or someone has taken it out since.
		return tunnel.InviteExpired
	}
	return nil
}

func (e *Editor) enrol(ctx context.Context, h *Holder, name string, key ssh.PublicKey) error {
	if h.hasLostLines() || h.hasDamagedLine() { // A removal by hand revokes, as a command does.
		return tunnel.InviteExpired
	}
	issuer, err := e.newIssuer(ctx)
	if err != nil {
		return err
	}
	credential := Credential{Kind: OwnKey, Key: key}
	err = issuer.check(ctx, credential)
	if errors.Is(err, ErrExists) || errors.Is(err, errKeyRevoked) {
		return tunnel.KeyTaken
	}
	if err != nil {
		return err
	}
	device, _, err := issuer.issue(h.Record, name, credential, nil)
	if err != nil {
		return err
	}
	event := audit.Event{Kind: audit.UserEnrolled, User: h.Name, Detail: ssh.FingerprintSHA256(key)}
	if name != serverdb.DefaultDevice {
		event.Detail += "; device " + name
	}
	return issuer.addDevice(audit.WithActor(ctx, h.Name+" (invite)"), h, device, event)
}

// CloseInvite closes an invite, once its machine has saved what it was given.
func (r *Registry) CloseInvite(ctx context.Context, id cred.UUID) error {
	_, err := r.Lock(ctx, func(*Editor) error {
		invite, err := r.db.Invite(ctx, id)
		if err != nil {
			return err
		}
		if !invite.IsOpen(r.now()) { // It has been replaced meanwhile, and the new one must stay.
			return nil
		}
		return r.db.CloseInvitesOf(ctx, invite.Name, invite.Device)
	})
	return err
}
