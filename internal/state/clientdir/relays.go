package clientdir

import (
	"context"
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

const (
	relaysVersion     = 1
	maxRelaysFileSize = 1 << 20

	// maxRelays bounds how many hosts a server can have its clients dial.
	maxRelays = 32
)

// A relaysFile has the relays that a server named last, so that a bundle outlives the relays that it names itself.
// The first release writes no fingerprint and no serial.
type relaysFile struct {
	Version     int               `json:"version"`
	Fingerprint string            `json:"fingerprint,omitempty"` // An invite knows no more of the host key than this.
	Serial      int64             `json:"serial,omitempty"`
	Relays      []relayaddr.Route `json:"relays"`
}

// relaysPath names the file after the server's host key, so that all bundles of one server share it.
func relaysPath(dir string, hostKey ssh.PublicKey) string {
	id := cred.HashSecret(sshkey.Text(hostKey))[:16]
	return filepath.Join(dir, "relays-"+id+".json")
}

// readRelays fails only for a file of a newer tw. A missing or damaged file has no relays: the bundle's own may
// still work, and the server then names the others again.
func readRelays(path string) (relaysFile, error) {
	text, err := safefile.Read(path, maxRelaysFileSize)
	if err != nil {
		return relaysFile{}, nil
	}
	var file relaysFile
	err = json.Unmarshal(text, &file)
	if file.Version > relaysVersion { // This comes before err, since a newer file may have another shape.
		return relaysFile{}, hint.Upgrade(path)
	}
	file.Relays = WellFormed(file.Relays)
	if err != nil || len(file.Relays) == 0 {
		return relaysFile{}, nil
	}
	return file, nil
}

// WellFormed returns those of the relays that may be dialled.
func WellFormed(relays []relayaddr.Route) []relayaddr.Route {
	var valid []relayaddr.Route
	for _, relay := range relays {
		if len(valid) < maxRelays && relay.Check() == nil {
			valid = append(valid, relay)
		}
	}
	return valid
}

// SavedRelays returns the relays that the state folder dir has for a server. With an empty dir, there are none. It fails
// only if a newer tw has saved them.
func SavedRelays(dir string, hostKey ssh.PublicKey) (relayaddr.List, error) {
	if dir == "" {
		return relayaddr.List{}, nil
	}
	file, err := readRelays(relaysPath(dir, hostKey))
	return relayaddr.List{Serial: file.Serial, Routes: file.Relays}, err
}

// RelaysForCode returns the relays that an invite or a login link names, and then the others that dir has for the server
// with that fingerprint.
func RelaysForCode(dir, fingerprint string, named []relayaddr.Route) []relayaddr.Route {
	names, _ := fs.Glob(os.DirFS(dir), "relays-*.json") // It fails only for a bad pattern.
	for _, name := range names {
		file, err := readRelays(filepath.Join(dir, name))
		if err == nil && file.Fingerprint == fingerprint {
			return slices.Concat(named, without(file.Relays, named))
		}
	}
	return named
}

// Merge combines the relays of a bundle with a list from its server. An older address of a relay that is still in use,
// by its secret path, stays current: it may be the only one that is reachable from here.
func Merge(b *bundle.Bundle, list relayaddr.List) relayaddr.Known {
	newer := list.Routes
	older := b.Relays
	if len(list.Routes) == 0 || list.Serial < b.RelaySerial {
		newer, older = older, newer
	}
	known := relayaddr.Known{Current: slices.Clone(newer)}
	for _, relay := range without(older, newer) {
		stillInUse := slices.ContainsFunc(newer, func(r relayaddr.Route) bool { return r.Path == relay.Path })
		if stillInUse || list.Serial == b.RelaySerial {
			known.Current = append(known.Current, relay)
		} else {
			known.Former = append(known.Former, relay)
		}
	}
	return known
}

// without returns those of relays that are not among others.
func without(relays, others []relayaddr.Route) []relayaddr.Route {
	return slices.DeleteFunc(slices.Clone(relays), func(r relayaddr.Route) bool { return slices.Contains(others, r) })
}

// Relays is [Merge] for the list that [SavedRelays] returns.
func Relays(dir string, b *bundle.Bundle) (relayaddr.Known, error) {
	saved, err := SavedRelays(dir, b.HostKey)
	if err != nil {
		return relayaddr.Known{}, err
	}
	return Merge(b, saved), nil
}

// SaveRelays remembers the relays that a server has named in a session, and returns what [SavedRelays] now would. They count
// whatever their serial, since they are fresh. The saved serial never falls, so that a line which was too old stays so.
func SaveRelays(dir string, hostKey ssh.PublicKey, named relayaddr.List) (relayaddr.List, error) {
	if dir == "" {
		return relayaddr.List{}, nil
	}
	err := changeRelays(dir, hostKey, func(saved relayaddr.List) (relayaddr.List, error) {
		named.Serial = max(named.Serial, saved.Serial)
		return named, nil
	})
	return named, err
}

// changeRelays replaces a server's list with what change makes of it, under a lock. It leaves the file of a newer tw alone.
func changeRelays(dir string, hostKey ssh.PublicKey, change func(saved relayaddr.List) (relayaddr.List, error)) error {
	if err := safefile.MakeDir(dir); err != nil {
		return err
	}
	unlock, err := safefile.Lock(context.Background(), filepath.Join(dir, ".relays.lock"))
	if err != nil {
		return err
	}
	defer unlock()

	saved, err := SavedRelays(dir, hostKey)
	if err != nil {
		return err
	}
	list, err := change(saved)
	if err != nil {
		return err
	}
	if list.Equal(saved) {
		return nil
	}
	text, err := json.Marshal(relaysFile{
		Version:     relaysVersion,
		Fingerprint: ssh.FingerprintSHA256(hostKey),
		Serial:      list.Serial,
		Relays:      list.Routes,
	})
	if err != nil {
		return err
	}
	return safefile.Replace(relaysPath(dir, hostKey), text)
}

// RelaysFile returns the name of the file with the relays that b's server has named.
func RelaysFile(b *bundle.Bundle) string { return relaysPath("", b.HostKey) }
