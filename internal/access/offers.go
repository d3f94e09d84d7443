package access

import (
	"context"
	"maps"
	"net/netip"
	"slices"

	"github.com/tw-tunnel/tw/internal/ports"
)

// An Offer is a port that an operator may want to grant.
type Offer struct {
	ports.Target
	Name string `json:"name,omitempty"`
}

// Offers returns the named services, and then the ports that listen on this host, those with a known name first.
// tw's own are left out.
func (a *Access) Offers(ctx context.Context) []Offer {
	builtIn, _, _ := a.BuiltIn(ctx) // at worst, its port is offered too
	own, _ := netip.ParseAddrPort(builtIn.Dial)
	current := a.Settings()
	dashboard, _ := netip.ParseAddrPort(current.Dashboard)
	var named, others []Offer
	for _, name := range slices.Sorted(maps.Keys(current.Services)) {
		named = append(named, Offer{current.Services[name].Target, name})
	}
	for _, target := range ports.Listening() {
		switch name := ports.Name(target.Port); {
		case target.Port == int(own.Port()), target.Port == int(dashboard.Port()), current.Services.NameOf(target) != "":
		case name != "":
			named = append(named, Offer{target, name})
		default:
			others = append(others, Offer{Target: target})
		}
	}
	return slices.Concat(named, others)
}
