package clientdir

import (
	"encoding/json"
	"path/filepath"
	"slices"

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
type relaysFile struct {
	Version int               `json:"version"`
	Relays  []relayaddr.Route `json:"relays"`
}

// relaysPath names the file after the server's host key, so that all bundles of one server share it.
func relaysPath(dir string, b *bundle.Bundle) string {
	id := cred.HashSecret(sshkey.Text(b.HostKey))[:16]
	return filepath.Join(dir, "relays-"+id+".json")
}

// readRelays fails only for a file of a newer tw. A missing or damaged file has no relays: the bundle's own may
// still work, and the server then names the others again.
func readRelays(path string) ([]relayaddr.Route, error) {
	text, err := safefile.Read(path, maxRelaysFileSize)
	if err != nil {
		return nil, nil
	}
	var file relaysFile
	err = json.Unmarshal(text, &file)
	if file.Version > relaysVersion { // This comes before err, since a newer file may have another shape.
		return nil, hint.Upgrade(path)
	}
	if err != nil {
		return nil, nil
	}
	return WellFormed(file.Relays), nil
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

// Relays returns the relays that b's server last named to a client in the state folder dir, and then the others of b.
// With an empty dir, it returns just those of b. It fails only if a newer tw has saved them.
func Relays(dir string, b *bundle.Bundle) ([]relayaddr.Route, error) {
	if dir == "" {
		return slices.Clone(b.Relays), nil
	}
	relays, err := readRelays(relaysPath(dir, b))
	if err != nil {
		return nil, err
	}
	for _, relay := range b.Relays {
		if !slices.Contains(relays, relay) {
			relays = append(relays, relay)
		}
	}
	return relays, nil
}

// SaveRelays remembers the relays that b's server has named. It does not replace the file of a newer tw.
func SaveRelays(dir string, b *bundle.Bundle, relays []relayaddr.Route) error {
	path := relaysPath(dir, b)
	if _, err := readRelays(path); err != nil {
		return err
	}
	text, err := json.Marshal(relaysFile{Version: relaysVersion, Relays: relays})
	if err != nil {
		return err
	}
	return safefile.Replace(path, text)
}
