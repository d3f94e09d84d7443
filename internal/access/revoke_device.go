package access

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/pending"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// CheckDevice reports whether [Registry.RevokeDevice] would find a device that it can revoke.
func (r *Registry) CheckDevice(ctx context.Context, user, name string) error {
	_, _, err := r.findDevice(ctx, user, name)
	return err
}

// IsNotFound reports whether err is an answer about a user or device, rather than a failure to read the records.
func IsNotFound(err error) bool {
	return errors.Is(err, ErrNoUser) || errors.Is(err, ErrNoDevice) || hint.IsMisuse(err)
}

func (r *Registry) findDevice(ctx context.Context, user, name string) (Holder, serverdb.Device, error) {
	file, err := r.keys.Read()
	if err != nil {
		return Holder{}, serverdb.Device{}, err
	}
	h, err := r.find(ctx, file, user)
	if err != nil {
		return Holder{}, serverdb.Device{}, err
	}
	if h.ByHand() || h.Record.HasAuth(serverdb.ByCertificate) {
		return Holder{}, serverdb.Device{}, hint.Misuse(hint.New(h.Name+" has no device whose key tw has recorded",
			"use tw revoke user, tw revoke key or tw revoke certificate"))
	}
	if err := checkManaged(h, "revoke a device of"); err != nil {
		return Holder{}, serverdb.Device{}, err
	}
	device := h.Record.Device(name)
	if device == nil {
		next := "they have none"
		if list := deviceNames(h.Record); len(list) > 0 {
			next = "they have: " + strings.Join(list, ", ")
		}
		return Holder{}, serverdb.Device{}, hint.Wrap(fmt.Errorf("%s %w %q", h.Name, ErrNoDevice, name), next)
	}
	return *h, *device, nil
}

func deviceNames(record serverdb.User) []string {
	var list []string
	for _, device := range record.Devices {
		list = append(list, device.Name)
	}
	return list
}

// RevokeDevice removes one device from both layers for good. The user keeps their rights, even with no device left.
func (r *Registry) RevokeDevice(ctx context.Context, user, name string) (Outcome, error) {
	h, device, lookupErr := r.findDevice(ctx, user, name)
	if IsNotFound(lookupErr) {
		return Outcome{}, lookupErr
	}
	removal := pending.Removal{Kind: pending.RevokeDevice, Subject: keyfile.DevicePath(user, name)}
	if key := keyOf(device); key != nil {
		removal.Key = ssh.FingerprintSHA256(key)
	}
	result, err := r.RemoveByName(ctx, removal, lookupErr)
	if err != nil {
		return Outcome{}, err
	}
	if h.Record.Kind == serverdb.SignedOn {
		result.Warnings = append(result.Warnings, h.Name+" can sign on again, with no login while the provider remembers "+
			"their browser; if the device was stolen, end its session there, or run: tw suspend user "+h.Name)
	}
	outcome, err := r.OutcomeFor(ctx, user, result)
	if err != nil { // The removal is in force, whether or not the records can be read.
		unread := Holder{Name: user, Managed: true}
		return Outcome{User: unread.describe(nil, r.now()), Result: result}, nil
	}
	return outcome, nil
}

// linesOfDevice returns the lines that a device's removal covers.
func linesOfDevice(removal pending.Removal, file *authkeys.File) []*authkeys.Entry {
	entries := keyfile.EntriesOf(file, removal.User(), keyfile.FindKey(file, removal.Key))
	return slices.DeleteFunc(entries, func(entry *authkeys.Entry) bool {
		return !Covers(removal, entry.Key, keyfile.DevicePathOf(entry))
	})
}

// recordDeviceRevoked forgets a device. taken are its lines, which have been taken out of the file already.
func (e *Editor) recordDeviceRevoked(ctx context.Context, path string, taken []string) error {
	user, name, _ := strings.Cut(path, "/")
	h, err := e.findOrNobody(ctx, user)
	if err != nil {
		return err
	}
	found := h.Record.Device(name)
	if found == nil {
		return nil
	}
	device := *found
	if err := e.removeLines(linesOf(h.Record, device, h.Entries)); err != nil {
		return err
	}
	switch {
	case len(h.Entries) > 0:
		h.Record.Lines = joinLines(h.Entries)
	case len(taken) > 0 && h.Record.State == serverdb.Active:
		h.Record.Lines = strings.Join(taken, "\n")
	}
	former := DropDevice(&h.Record, device)
	former = append(former, keysIn(parseLines(taken))...)
	if err := e.AddRevocations(former...); err != nil {
		return err
	}
	return e.db.Transact(ctx, func(tx *serverdb.DB) error {
		if err := tx.CloseInvitesOf(ctx, h.Name, device.Name); err != nil {
			return err
		}
		if err := tx.PutUsers(ctx, h.Record); err != nil {
			return err
		}
		return tx.Record(ctx, audit.Event{Kind: audit.DeviceRevoked, User: h.Name, Detail: describeKey(device)})
	})
}

// linesOfOthers returns the saved lines of a user that are not those of one device.
func linesOfOthers(record serverdb.User, device serverdb.Device) []string {
	saved := SavedLines(record)
	own := linesOf(record, device, saved)
	return keyfile.Texts(slices.DeleteFunc(saved, func(entry *authkeys.Entry) bool { return slices.Contains(own, entry) }))
}

// DropDevice takes a device and its saved lines out of a record, in memory. It returns the entries that keep its keys from
// coming back. The last lines stay with a placeholder for a key, since they have the user's rights.
func DropDevice(record *serverdb.User, device serverdb.Device) []revocation.Entry {
	var former []revocation.Entry
	own := linesOf(*record, device, SavedLines(*record))
	if key := keyOf(device); key != nil {
		former = append(keysIn(own), revocation.FormerKey(ssh.FingerprintSHA256(key)))
	}
	lines := linesOfOthers(*record, device)
	isLast := len(lines) == 0
	if isLast {
		for _, entry := range own {
			lines = append(lines, entry.WithKey(sshkey.Placeholder()).Text)
		}
	}
	record.Lines = strings.Join(lines, "\n")
	record.Devices = slices.DeleteFunc(slices.Clone(record.Devices), func(other serverdb.Device) bool {
		// With no line left, any other key's has been deleted by hand. A resumption must not put the placeholder in its place.
		return other.Name == device.Name || isLast && other.Auth == serverdb.ByKey
	})
	return former
}
