package access

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/pending"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// Each device of a user has a key line and a UUID of its own, both under the user's name. So whatever is done to a name
// covers every device, and the relays need not know of devices.

// MaxDevices is the most devices that one user may have.
const MaxDevices = 16

// ErrNoDevice says that a user has no device of some name.
var ErrNoDevice = errors.New("has no device")

// A Device is one of a user's machines as operators see it. It holds no secret.
type Device struct {
	User        string    `json:"user"`
	Name        string    `json:"name"`
	State       State     `json:"state"`
	Fingerprint string    `json:"fingerprint,omitempty"`
	Expires     time.Time `json:"expires,omitzero"`
	Created     time.Time `json:"created,omitzero"`
	LastSeen    time.Time `json:"last_seen,omitzero"`
	Online      bool      `json:"online"` // Only a caller that asks the running server sets this.
}

// Path returns USER/NAME.
func (d Device) Path() string { return keyfile.DevicePath(d.User, d.Name) }

// ParseDevicePath reads USER/NAME.
func ParseDevicePath(path string) (user, device string, err error) {
	user, device, _ = strings.Cut(path, "/")
	if user == "" || device == "" {
		return "", "", hint.Misuse(hint.Wrap(fmt.Errorf("%q does not name a user and a device", path),
			"write USER/NAME, such as analyst/laptop; see those that exist with: tw list devices"))
	}
	return user, device, nil
}

// Devices returns the devices of one user, or with an empty name those of all users, without leases.
func (r *Registry) Devices(ctx context.Context, user string) ([]Device, error) {
	holders, err := r.holdersOrOne(ctx, user)
	if err != nil {
		return nil, err
	}
	uses, err := r.db.KeyUses(ctx, user)
	if err != nil {
		return nil, err
	}
	usesByUser := make(map[string][]serverdb.KeyUse)
	for _, use := range uses {
		usesByUser[use.User] = append(usesByUser[use.User], use)
	}
	rules := r.rulesIfReadable()
	devices := []Device{}
	for _, name := range slices.Sorted(maps.Keys(holders)) {
		h := holders[name]
		if h.IsLease() {
			continue
		}
		h.note(rules)
		for _, record := range h.Record.Devices {
			device := h.describeDevice(record, r.now())
			device.LastSeen = h.lastSeen(record, device.Fingerprint, usesByUser[h.Name])
			devices = append(devices, device)
		}
	}
	return devices, nil
}

// holdersOrOne is [Registry.Holders] for an empty name. For another, it returns only that holder, or [ErrNoUser].
func (r *Registry) holdersOrOne(ctx context.Context, name string) (map[string]*Holder, error) {
	if name == "" {
		return r.Holders(ctx)
	}
	file, err := r.keys.Read()
	if err != nil {
		return nil, err
	}
	h, err := r.find(ctx, file, name)
	if err != nil {
		return nil, err
	}
	return map[string]*Holder{strings.ToLower(name): h}, nil
}

// describeDevice describes a device as the user would be who had no other.
func (h *Holder) describeDevice(record serverdb.Device, now time.Time) Device {
	alone := *h
	alone.Record.Devices = []serverdb.Device{record}
	alone.Record.Lines = joinLines(linesOf(h.Record, record, h.Lines()))
	alone.Entries = linesOf(h.Record, record, h.Entries)
	u := alone.describe(nil, now)
	device := Device{User: h.Name, Name: record.Name, State: u.State, Expires: u.Expires, Created: record.Created}
	if key := keyOf(record); key != nil {
		device.Fingerprint = ssh.FingerprintSHA256(key)
	}
	if record.Created.IsZero() {
		device.Created = h.Record.Created
	}
	if h.isBeingRevoked(record) {
		device.State = StateRevoked
	}
	return device
}

func (h *Holder) isBeingRevoked(device serverdb.Device) bool {
	path := keyfile.DevicePath(h.Name, device.Name)
	return slices.ContainsFunc(h.pending, func(removal pending.Removal) bool { return removal.IsOfDevice(path) })
}

func (h *Holder) lastSeen(device serverdb.Device, fingerprint string, uses []serverdb.KeyUse) time.Time {
	if device.Auth == serverdb.ByCertificate {
		return h.Record.LastSeen
	}
	var last time.Time
	for _, use := range uses {
		isOwn := use.Fingerprint == fingerprint
		if use.Fingerprint == "" {
			isOwn = device.Created.IsZero()
		}
		if isOwn && use.LastSeen.After(last) {
			last = use.LastSeen
		}
	}
	return last
}

// CreateDevice gives a user one more key and UUID, with the same rights.
func (r *Registry) CreateDevice(ctx context.Context, user, name string, c Credential, deliver Deliver) (Outcome, error) {
	return r.updateUser(ctx, user, func(ctx context.Context, e *Editor) error {
		h, err := e.findManaged(ctx, user, "add a device to")
		if err != nil {
			return err
		}
		if err := e.checkNewDevice(h, name, c); err != nil {
			return err
		}
		issuer, err := e.newIssuer(ctx)
		if err != nil {
			return err
		}
		if err := issuer.check(ctx, c); err != nil {
			return err
		}
		device, handover, err := issuer.issue(h.Record, name, c, h.portsOfNewDevice(e.now()))
		if err != nil {
			return err
		}
		handover.Device = name
		if err := deliver(handover); err != nil {
			return err
		}
		event := audit.Event{Kind: audit.DeviceCreated, User: h.Name, Detail: describeKey(device)}
		return issuer.addDevice(ctx, h, device, event)
	})
}

// describeKey names a device and its key, for the audit trail.
func describeKey(device serverdb.Device) string {
	if key := keyOf(device); key != nil {
		return device.Name + " " + ssh.FingerprintSHA256(key)
	}
	return device.Name + " (invited)"
}

func (e *Editor) checkNewDevice(h *Holder, name string, c Credential) error {
	if err := names.CheckUser(name); err != nil {
		return hint.Misuse(err)
	}
	if existing := h.Record.Device(name); existing != nil {
		path := keyfile.DevicePath(h.Name, existing.Name)
		return hint.Wrap(fmt.Errorf("device %q %w", path, ErrExists), "pick another name; or first: tw revoke device "+path)
	}
	return hint.Misuse(e.checkMayHaveDevice(h, c))
}

func (e *Editor) checkMayHaveDevice(h *Holder, c Credential) error {
	switch {
	case h.Record.Kind == serverdb.SignedOn:
		return hint.New(h.Name+" signs on, and so adds devices without you", "on the new machine, they run: tw login LINK")
	case h.Record.HasAuth(serverdb.ByCertificate), c.Kind == Certificate:
		return hint.New("certificates come from their authority, so a user who has them has one device here",
			"copy the bundle to the other machine, and have a certificate issued for it")
	case h.Record.State != serverdb.Active:
		return hint.New(h.Name+" is suspended", "revoke any device that is lost, and then: tw resume user "+h.Name)
	case h.hasLostLines():
		return hint.New(h.Name+"'s key line has been deleted by hand", "put it back with: tw resume user "+h.Name)
	case h.hasDamagedLine():
		return hint.New(h.Name+"'s line in "+e.keys.Path()+" is damaged", "fix that line first")
	case len(h.Record.Devices) >= MaxDevices:
		return hint.Wrap(fmt.Errorf("%s has %d devices, which is the most", h.Name, MaxDevices),
			"revoke one that is no longer used; see: tw list devices "+h.Name)
	}
	return nil
}

// addDevice stores a device that has just been issued, in place of any of its name, and then writes its key lines.
func (i *issuer) addDevice(ctx context.Context, h *Holder, device serverdb.Device, event audit.Event) error {
	var added []*authkeys.Entry
	if device.Auth == serverdb.ByKey {
		added = h.linesFor(device)
		i.warnOfUnlikeLines(h)
	}
	switch {
	case h.Record.HasAuth(serverdb.ByKey):
		h.Record.Lines = joinLines(slices.Concat(h.Lines(), added))
	case len(added) > 0: // The saved lines have only stood in for a key.
		h.Record.Lines = joinLines(slices.Concat(h.Entries, added))
	}
	if existing := h.Record.Device(device.Name); existing != nil {
		*existing = device
	} else {
		h.Record.Devices = append(h.Record.Devices, device)
	}
	if err := i.save(ctx, []serverdb.User{h.Record}, nil, event); err != nil {
		return err
	}
	if err := i.AddLines(keyfile.Texts(added)); err != nil {
		return err
	}
	i.inForce = true // An invite is in force with no key line.
	return nil
}
