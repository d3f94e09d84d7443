package client

import (
	"slices"

	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// learnRelays takes the server's list in place of the client's. A relay of the bundle that the server still has,
// by its secret path, stays at the bundle's address too: that one is known to be reachable from here.
func (c *Client) learnRelays(named []relayaddr.Route) {
	named = clientdir.WellFormed(named)
	if len(named) == 0 {
		return
	}
	relays := slices.Clone(named)
	for _, own := range c.bundle.Relays {
		stillExists := slices.ContainsFunc(named, func(r relayaddr.Route) bool { return r.Path == own.Path })
		if stillExists && !slices.Contains(named, own) {
			relays = append(relays, own)
		}
	}

	c.mu.Lock()
	changed := !slices.Equal(c.relays, relays)
	c.relays = relays
	c.mu.Unlock()

	if !changed || c.cfg.Dir == "" {
		return
	}
	if err := clientdir.SaveRelays(c.cfg.Dir, c.bundle, named); err != nil {
		c.log.Warn("the server's relays are not remembered", "problem", err)
	}
}

// knownRelays returns the relays to try. The caller must not change the list.
func (c *Client) knownRelays() []relayaddr.Route {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.relays
}
