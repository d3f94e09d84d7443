package access

import (
	"context"
	"net/netip"
	"slices"

	"github.com/tw-tunnel/tw/internal/ports"
)

// An Offer is a port that an operator may want to grant.
type Offer struct {
	ports.Target
	Name string `json:"name,omitempty"`
}

// Offers returns the ports that listen on this host, those with a known name first, without the built-in relay's.
func (a *Access) Offers(ctx context.Context) []Offer {
	builtIn, _, _ := a.BuiltIn(ctx) // at worst, its port is offered too
	own, _ := netip.ParseAddrPort(builtIn.Dial)
	var named, others []Offer
	for _, target := range ports.Listening() {
		switch name := ports.Name(target.Port); {
		case target.Port == int(own.Port()):
		case name != "":
			named = append(named, Offer{target, name})
		default:
			others = append(others, Offer{Target: target})
		}
	}
	return slices.Concat(named, others)
}
