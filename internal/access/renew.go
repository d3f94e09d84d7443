package access

import (
	"cmp"
	"context"
	"slices"
	"strconv"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// Renew is for a person who signs on again. It gives the user g.Name the rights of g on all their devices, and one more
// device, which has the key and the expiry of g. replaced are fingerprints of keys that the same machine had before.
//
// Their limits stay, and so does what was done to the key lines by hand: further options, and the ports that were taken
// out. A refusal is a [tunnel.Reason].
func (e *Editor) Renew(ctx context.Context, g Grant, replaced []string, deliver Deliver) error {
	h, err := e.Find(ctx, g.Name)
	if err != nil {
		return err
	}
	if h.hasLostLines() || h.hasDamagedLine() {
		return tunnel.Revoked
	}
	issuer, err := e.newIssuer(ctx)
	if err != nil {
		return err
	}
	if err := e.checkMayGrant(h.Name); err != nil {
		return err
	}
	if issuer.revocations.IsFormer(g.Credential.Key) { // The token of a revoked device may not have expired yet.
		return tunnel.KeyTaken
	}
	if h.Record.DeviceWithKey(sshkey.Text(g.Credential.Key)) == nil {
		if err := issuer.check(ctx, g.Credential); err != nil {
			return tunnel.KeyTaken
		}
	}
	before := h.describe(nil, e.now())
	withheld := h.withheld()
	g.Limits = limitsIn(h.Record)
	granted := g.applyTo(&h.Record, issuer.groups)
	h.Record.Ports = target.Join(target.Assign(target.Union(granted, withheld))) // The next sign-on finds them withheld too.
	ports := target.Without(granted, withheld)
	if len(ports) == 0 {
		return tunnel.NoRule
	}

	model := h.withKeysFirst(replaced)
	kept := e.devicesToKeep(h, append(replaced, ssh.FingerprintSHA256(g.Credential.Key)))
	device, handover, err := issuer.issue(h.Record, freeDeviceName(kept, g.Device), g.Credential, ports)
	if err != nil {
		return err
	}
	device.UUIDExpires = uuidExpiry(g.Kind, g.Expires)
	if err := deliver(handover); err != nil {
		return err
	}
	h.renewLines(device, model.linesFor(device)[0].WithExpiry(g.Expires), kept, ports)
	if err := issuer.saveRenewed(ctx, h, before); err != nil {
		return err
	}
	e.changed.Users = append(e.changed.Users, h.Name)
	return e.ReplaceLines(h.Entries, keyfile.Texts(SavedLines(h.Record)))
}

// withKeysFirst returns a copy of the holder whose lines start with those that have one of the fingerprints.
func (h *Holder) withKeysFirst(fingerprints []string) *Holder {
	var first, others []*authkeys.Entry
	for _, entry := range h.Entries {
		if slices.Contains(fingerprints, ssh.FingerprintSHA256(entry.Key)) {
			first = append(first, entry)
		} else {
			others = append(others, entry)
		}
	}
	sorted := *h
	sorted.Entries = slices.Concat(first, others)
	return &sorted
}

// devicesToKeep returns the holder's devices that stay beside a new one, the newest first: not those that have one of
// the fingerprints, have expired or have no line, and not the oldest if there is no room.
func (e *Editor) devicesToKeep(h *Holder, fingerprints []string) []serverdb.Device {
	kept := slices.DeleteFunc(slices.Clone(h.Record.Devices), func(record serverdb.Device) bool {
		device := h.describeDevice(record, e.now())
		return device.State != StateActive || slices.Contains(fingerprints, device.Fingerprint)
	})
	return kept[:min(len(kept), MaxDevices-1)]
}

// signOnDevice names the device of a client that does not say what its machine is called.
const signOnDevice = "sign-on"

// freeDeviceName returns wanted, with a number after it if one of the devices has that name.
func freeDeviceName(devices []serverdb.Device, wanted string) string {
	wanted = cmp.Or(wanted, signOnDevice)
	user := serverdb.User{Devices: devices}
	name := wanted
	for n := 2; user.Device(name) != nil; n++ {
		name = wanted + "-" + strconv.Itoa(n)
	}
	return name
}

// renewLines leaves the record with a new device and its line in front of those that are kept, and with ports on each line.
func (h *Holder) renewLines(device serverdb.Device, line *authkeys.Entry, kept []serverdb.Device, ports []target.Mapping) {
	lines := []*authkeys.Entry{line}
	for _, other := range kept {
		lines = append(lines, linesOf(h.Record, other, h.Entries)[0])
	}
	for i := range lines {
		lines[i] = lines[i].WithPermits(keyfile.Permits(ports))
	}
	h.Record.Devices = append([]serverdb.Device{device}, kept...)
	h.Record.Lines = joinLines(lines)
}

func (i *issuer) saveRenewed(ctx context.Context, h *Holder, before User) error {
	after := h.describeSaved(i.now())
	event := audit.Event{Kind: audit.UserEnrolled, User: h.Name, Detail: after.Summary() + "; device " + h.Record.Devices[0].Name}
	if err := i.save(ctx, []serverdb.User{h.Record}, nil, event.WithChanges(changesTo(before, after)...)); err != nil {
		return err
	}
	var fingerprints []string
	for _, key := range keysOf(h.Record) {
		fingerprints = append(fingerprints, ssh.FingerprintSHA256(key))
	}
	return i.db.ForgetKeyUses(ctx, h.Name, fingerprints)
}
