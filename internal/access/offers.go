package access

import (
	"context"
	"maps"
	"net/netip"
	"slices"

	"github.com/tw-tunnel/tw/internal/target"
)

// An Offer is a port that an operator may want to grant.
type Offer struct {
	target.Target
	Name string `json:"name,omitempty"`
}

// Offers returns the named services, and then the ports that listen on this host, those with a known name first.
// tw's own are left out.
func (a *Access) Offers(ctx context.Context) []Offer {
	builtIn, _, _ := a.BuiltIn(ctx) // at worst, its port is offered too
	own, _ := netip.ParseAddrPort(builtIn.Dial)
	current := a.Settings()
	dashboard, _ := netip.ParseAddrPort(current.DashboardListen)
	var named, others []Offer
	for _, name := range slices.Sorted(maps.Keys(current.Services)) {
		named = append(named, Offer{current.Services[name].Target, name})
	}
	for _, dest := range target.Listening() {
		switch name := target.WellKnownName(dest.Port); {
		case dest.Port == int(own.Port()), dest.Port == int(dashboard.Port()), current.Services.NameOf(dest) != "":
		case name != "":
			named = append(named, Offer{dest, name})
		default:
			others = append(others, Offer{Target: dest})
		}
	}
	return slices.Concat(named, others)
}
