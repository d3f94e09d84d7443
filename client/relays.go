package client

import (
	"encoding/json"
	"path/filepath"
	"slices"

	"github.com/tw-tunnel/tw/internal/keypair"
	"github.com/tw-tunnel/tw/internal/secret"
	"github.com/tw-tunnel/tw/internal/textfile"
	"github.com/tw-tunnel/tw/internal/tunnel"
)

// maxRelays bounds how many hosts a server can have its clients dial.
const maxRelays = 32

// learned is the file in which a client remembers a server's relays, so that its bundle outlives those that it names.
type learned struct {
	Version int            `json:"version"`
	Relays  []tunnel.Relay `json:"relays"`
}

func (c *Client) learnedFile() string {
	return filepath.Join(c.cfg.Dir, "relays-"+secret.Hash(keypair.Text(c.bundle.HostKey))[:16]+".json")
}

func wellFormed(relays []tunnel.Relay) []tunnel.Relay {
	relays = slices.DeleteFunc(slices.Clone(relays), func(r tunnel.Relay) bool { return r.Check() != nil })
	return relays[:min(len(relays), maxRelays)]
}

// recallRelays returns the bundle's relays, and those that were learned in an earlier run.
func (c *Client) recallRelays() []tunnel.Relay {
	relays := slices.Clone(c.bundle.Relays)
	var file learned
	if text, err := textfile.Read(c.learnedFile(), 1<<20); c.cfg.Dir == "" || err != nil || json.Unmarshal(text, &file) != nil {
		return relays
	}
	for _, r := range wellFormed(file.Relays) {
		if !slices.Contains(relays, r) {
			relays = append(relays, r)
		}
	}
	return relays
}

// learnRelays takes the server's list in place of the client's. A relay of the bundle that the server still has,
// by its secret path, stays at the bundle's address too: that one is known to be reachable from here.
func (c *Client) learnRelays(told []tunnel.Relay) {
	if told = wellFormed(told); len(told) == 0 {
		return
	}
	relays := slices.Clone(told)
	for _, r := range c.bundle.Relays {
		if !slices.Contains(told, r) && slices.ContainsFunc(told, func(t tunnel.Relay) bool { return t.Path == r.Path }) {
			relays = append(relays, r)
		}
	}
	c.mu.Lock()
	changed := !slices.Equal(c.relays, relays)
	c.relays = relays
	c.mu.Unlock()
	if changed && c.cfg.Dir != "" {
		text, _ := json.Marshal(learned{1, told})
		if err := textfile.Replace(c.learnedFile(), text); err != nil {
			c.log.Warn("the server's relays are not remembered", "problem", err)
		}
	}
}

func (c *Client) knownRelays() []tunnel.Relay {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.relays
}
