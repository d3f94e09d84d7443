package client

import (
	"errors"
	"math"
	"slices"

	"github.com/tw-tunnel/tw/internal/state/clientdir"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// learnRelays takes the list that the server has named in place of the client's, and saves it.
func (c *Client) learnRelays(named relayaddr.List) {
	named.Routes = clientdir.WellFormed(named.Routes)
	if len(named.Routes) == 0 {
		return
	}
	// No bundle is newer than a session, whatever the serials say.
	named.Serial = max(named.Serial, c.bundle.RelaySerial)
	known := clientdir.Merge(c.bundle, relayaddr.List{Serial: math.MaxInt64, Routes: named.Routes})
	saved, err := clientdir.SaveRelays(c.cfg.Dir, c.bundle.HostKey, named)

	c.mu.Lock()
	changed := !slices.Equal(c.relays.Current, known.Current)
	c.relays = relayaddr.Known{Current: known.Current}
	if err == nil {
		c.savedRelays = saved
	}
	c.mu.Unlock()

	if err != nil && changed {
		c.log.Warn("the server's relays are not remembered", "problem", err)
	}
}

// knownRelays returns the relays to try. It takes over a list that has been saved since it last looked, as by tw update
// bundle. The caller must not change the result.
func (c *Client) knownRelays() relayaddr.Known {
	saved, err := clientdir.SavedRelays(c.cfg.Dir, c.bundle.HostKey)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil && len(saved.Routes) > 0 && !saved.Equal(c.savedRelays) {
		c.savedRelays = saved
		c.relays = clientdir.Merge(c.bundle, saved)
	}
	return c.relays
}

// withMovedHint adds the way out to the error of a relay that cannot be reached, or is not the one that was expected.
func withMovedHint(err error) error {
	failure, unreached := errors.AsType[*carrier.StageError](err)
	if !unreached || failure.Stage == carrier.StageProxy {
		return err
	}
	return hint.Append(err, clientdir.MovedHint)
}
