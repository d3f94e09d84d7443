package access

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// Rotate gives a user a new UUID and credential, with the same rights. Every earlier bundle and invite stops working,
// on all their devices, and they are left with one.
// A user who has certificates, or is given the key that they have, gets only a new UUID.
func (r *Registry) Rotate(ctx context.Context, name string, c Credential, deliver Deliver) (Outcome, error) {
	return r.updateUser(ctx, name, func(ctx context.Context, e *Editor) error {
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
		if err := issuer.checkRotation(ctx, h, c); err != nil {
			return err
		}
		before := h.describe(nil, e.now())
		h.SaveLines(nil)
		oldKeys := replacedKeys(h.Record, c)
		device, handover, err := issuer.issue(h.Record, rotatedDeviceName(h.Record, c), c, h.portsOfNewDevice(e.now()))
		if err != nil {
			return err
		}
		device.UUIDExpires = uuidExpiry(h.Record.Kind, before.Expires)
		if err := deliver(handover); err != nil {
			return err
		}
		if err := e.db.CloseInvites(ctx, h.Name); err != nil {
			return err
		}
		if err := issuer.replaceDevices(ctx, h, device, rotationEvent(before, device)); err != nil {
			return err
		}
		e.warnOfEndedDevices(before)
		if err := e.AddRevocations(oldKeys...); err != nil {
			return err
		}
		return e.settleRotated(ctx, h)
	})
}

func rotationEvent(before User, device serverdb.Device) audit.Event {
	change := audit.Change{Field: "key", Old: before.Fingerprint}
	if key := keyOf(device); key != nil {
		change.New = ssh.FingerprintSHA256(key)
	}
	return audit.Event{Kind: audit.UserRotated, User: before.Name, Detail: before.Summary()}.WithChanges(change)
}

func (e *Editor) warnOfEndedDevices(before User) {
	if len(before.Devices) > 1 {
		e.warn("each of these devices has lost access: " + strings.Join(before.Devices, ", ") +
			"; for one more bundle, run: tw create device " + before.Name + "/NAME")
	}
}

// rotatedDeviceName returns the name of the one device that a rotation leaves. It keeps a name only if it is plain which
// machine the credential is for.
func rotatedDeviceName(record serverdb.User, c Credential) string {
	if len(record.Devices) == 1 {
		return record.Devices[0].Name
	}
	if kept := keptDevice(record, c); kept != nil {
		return kept.Name
	}
	return serverdb.DefaultDevice
}

// keptDevice returns the device whose present key c asks for, or nil.
func keptDevice(record serverdb.User, c Credential) *serverdb.Device {
	if c.Kind != OwnKey {
		return nil
	}
	return record.DeviceWithKey(sshkey.Text(c.Key))
}

// replacedKeys returns the entries that keep a user's keys from coming back, but for one that c keeps.
func replacedKeys(record serverdb.User, c Credential) []revocation.Entry {
	entries := formerKeys(record)
	if c.Kind != OwnKey {
		return entries
	}
	kept := revocation.FormerKey(ssh.FingerprintSHA256(c.Key))
	return slices.DeleteFunc(entries, func(entry revocation.Entry) bool { return entry == kept })
}

// checkRotation is like [issuer.check], but lets a holder keep the key that they have.
func (i *issuer) checkRotation(ctx context.Context, h *Holder, c Credential) error {
	if keptDevice(h.Record, c) == nil {
		return i.check(ctx, c)
	}
	if i.revocations.Revokes(c.Key) {
		return errKeyRevoked
	}
	// A rotation ends the doubt of a restore, so it must not keep a key that may have been replaced since the backup.
	if h.Record.State == serverdb.Restored || Doubt(h.Record.Doubt) == DoubtReplaced {
		return hint.New("that key comes from the backup, and may have been replaced since",
			"ask for a new one; or see why they are suspended with: tw show user "+h.Name)
	}
	return i.keys.CheckAppendable()
}

// settleRotated resumes a user whom only a restore keeps suspended, since no credential from the backup is left.
func (e *Editor) settleRotated(ctx context.Context, h *Holder) error {
	doubt := doubtOf(h.Record)
	if doubt == "" {
		return nil
	}
	if err := e.db.MarkUnsure(ctx, h.Name); err != nil { // The relays drop the UUIDs that are newer than the backup.
		return err
	}
	h.Entries = nil
	if doubt != DoubtSuspended {
		return e.resume(ctx, h)
	}
	h.Record.State = serverdb.Suspended
	h.Record.Doubt = ""
	return e.db.PutUsers(ctx, h.Record)
}

// rotatedCredential returns what to issue when c is asked for. A rotation cannot move a user's rights between a key
// line and an authority.
func rotatedCredential(h *Holder, c Credential) (Credential, error) {
	if !h.Record.HasAuth(serverdb.ByCertificate) {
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

// replaceDevices takes a holder's key lines out, stores the record with a device that has just been issued in place of all
// others, and then puts back lines for that.
func (i *issuer) replaceDevices(ctx context.Context, h *Holder, device serverdb.Device, event audit.Event) error {
	i.warnOfUnlikeLines(h)
	lines := h.linesFor(device)
	h.Record.Lines = joinLines(lines)
	h.Record.Devices = []serverdb.Device{device}
	if err := i.removeLines(h.Entries); err != nil {
		return err
	}
	if err := i.save(ctx, []serverdb.User{h.Record}, nil, event); err != nil {
		i.inForce = false // What has been delivered is worthless. The server notices by itself that the lines are gone.
		return hint.Wrap(fmt.Errorf("the old key is removed, but the new one cannot be saved: %w", err),
			"fix that, and then: tw rotate user "+h.Name)
	}
	i.inForce = true // The new UUID counts from here on, also for a user who has no key line.
	if !h.Record.InKeyFile() {
		return nil
	}
	return i.AddLines(keyfile.Texts(lines))
}
