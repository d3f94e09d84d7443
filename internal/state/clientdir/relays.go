package clientdir

import (
	"encoding/json"
	"path/filepath"
	"slices"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// maxRelays bounds how many hosts a server can have its clients dial.
const maxRelays = 32

// learned is the file that has a server's relays, so that a bundle outlives those that it names.
type learned struct {
	Version int               `json:"version"`
	Relays  []relayaddr.Route `json:"relays"`
}

func learnedFile(dir string, b *bundle.Bundle) string {
	return filepath.Join(dir, "relays-"+cred.HashSecret(sshkey.Text(b.HostKey))[:16]+".json")
}

// WellFormed returns those of the relays that may be dialled.
func WellFormed(relays []relayaddr.Route) []relayaddr.Route {
	relays = slices.DeleteFunc(slices.Clone(relays), func(r relayaddr.Route) bool { return r.Check() != nil })
	return relays[:min(len(relays), maxRelays)]
}

// Relays returns those that b's server last named to a client in the state folder dir, and then the others of b.
// With an empty dir, it returns just those of b.
func Relays(dir string, b *bundle.Bundle) []relayaddr.Route {
	var file learned
	if text, err := safefile.Read(learnedFile(dir, b), 1<<20); dir == "" || err != nil || json.Unmarshal(text, &file) != nil {
		return slices.Clone(b.Relays)
	}
	relays := WellFormed(file.Relays)
	for _, r := range b.Relays {
		if !slices.Contains(relays, r) {
			relays = append(relays, r)
		}
	}
	return relays
}

// SaveRelays remembers the relays that b's server has named.
func SaveRelays(dir string, b *bundle.Bundle, relays []relayaddr.Route) error {
	text, _ := json.Marshal(learned{1, relays}) // nothing in it can fail to
	return safefile.Replace(learnedFile(dir, b), text)
}
