package client

import (
	"slices"

	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// learnRelays takes the server's list in place of the client's. A relay of the bundle that the server still has,
// by its secret path, stays at the bundle's address too: that one is known to be reachable from here.
func (c *Client) learnRelays(told []relayaddr.Route) {
	if told = clientdir.WellFormed(told); len(told) == 0 {
		return
	}
	relays := slices.Clone(told)
	for _, r := range c.bundle.Relays {
		if !slices.Contains(told, r) && slices.ContainsFunc(told, func(t relayaddr.Route) bool { return t.Path == r.Path }) {
			relays = append(relays, r)
		}
	}
	c.mu.Lock()
	changed := !slices.Equal(c.relays, relays)
	c.relays = relays
	c.mu.Unlock()
	if changed && c.cfg.Dir != "" {
		if err := clientdir.SaveRelays(c.cfg.Dir, c.bundle, told); err != nil {
			c.log.Warn("the server's relays are not remembered", "problem", err)
		}
	}
}

func (c *Client) knownRelays() []relayaddr.Route {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.relays
}
