package access

import (
	"context"
	"errors"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// IsInvite reports whether id is an invite's UUID, open or not. Such a UUID is good for nothing but [Access.Enrol].
func (a *Access) IsInvite(ctx context.Context, id cred.UUID) (bool, error) {
	_, err := a.db.Invite(ctx, id)
	if errors.Is(err, serverdb.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Enrol makes key that of the user whom the invite is for. The first key wins; the same key may ask again, and gets
// the same answer. A refusal is a tunnel.Reason.
func (a *Access) Enrol(ctx context.Context, id cred.UUID, inviteSecret string, key ssh.PublicKey) (got tunnel.Enrolment, _ error) {
	_, err := a.apply(ctx, func(ctx context.Context, e *edit) error {
		invite, err := a.db.Invite(ctx, id)
		if err != nil || invite.Secret != cred.HashSecret(inviteSecret) || !invite.Open() {
			return tunnel.InviteLapsed
		}
		h, err := e.find(ctx, e.file, invite.Name)
		switch {
		case err != nil || h.row == nil || h.row.State != serverdb.Active:
			return tunnel.InviteLapsed
		case h.row.Proof == serverdb.ByInvite:
			if err := e.enrol(ctx, h, key); err != nil {
				return err
			}
		case h.row.Key != sshkey.Text(key):
			return tunnel.InviteUsed
		case len(h.entries) == 0: // a crash came before the key line, or someone has taken it out since
			return tunnel.InviteLapsed
		}
		ways, err := a.ways(ctx)
		got = tunnel.Enrolment{Version: tunnel.Version, User: h.name, UUID: h.row.UUID, Relays: ways, Ports: h.describe(nil, time.Now()).Ports}
		return err
	})
	return got, err
}

func (e *edit) enrol(ctx context.Context, h *holder, key ssh.PublicKey) error {
	i, err := e.newIssuer(ctx)
	if err != nil {
		return err
	}
	if err := i.check(ctx, Proof{Key: key}); errors.Is(err, ErrExists) || i.bars.Bar(key) {
		return tunnel.KeyTaken
	} else if err != nil {
		return err
	}
	if err := i.replace(ctx, h, Proof{Key: key}, func(Handover) error { return nil }); err != nil {
		return err
	}
	return e.Record(As(ctx, h.name+" (invite)"), audit.Event{Kind: audit.UserEnrolled, User: h.name, Detail: ssh.FingerprintSHA256(key)})
}

// Enrolled closes a user's invite, once their machine has saved what it was given.
func (a *Access) Enrolled(ctx context.Context, id cred.UUID) error {
	_, err := a.locked(ctx, func(*edit) error {
		invite, err := a.db.Invite(ctx, id)
		if err != nil || !invite.Open() { // it has been replaced meanwhile
			return err
		}
		return a.db.CloseInvites(ctx, invite.Name)
	})
	return err
}
