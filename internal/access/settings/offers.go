package settings

import (
	"context"
	"maps"
	"net/netip"
	"slices"

	"github.com/tw-tunnel/tw/internal/target"
)

// An Offer is a target that an operator may want to grant.
type Offer struct {
	target.Target
	Name string `json:"name,omitempty"`
	// Location is where a Unix socket, a web application, a desktop or a cluster is, as tw.toml has it.
	Location string `json:"location,omitempty"`
}

// Services returns the named services, by name. The list is never nil.
func (s *Settings) Services() []Offer {
	services := s.Get().Services
	offers := []Offer{}
	for _, name := range slices.Sorted(maps.Keys(services)) {
		offer := Offer{Target: services[name].Target, Name: name}
		if offer.Kind.IsService() {
			offer.Location = services[name].Text()
		}
		offers = append(offers, offer)
	}
	return offers
}

// Offers returns the named services, and then the ports that listen on this host, those with a well-known name first.
// tw's own ports are left out.
func (s *Settings) Offers(ctx context.Context) []Offer {
	current := s.Get()
	builtIn, _ := s.db.BuiltInRelay(ctx) // At worst, its port is offered too.
	ownPorts := []int{portOf(builtIn.Dial), portOf(current.DashboardListen)}

	var wellKnown, others []Offer
	for _, t := range target.Listening() {
		if slices.Contains(ownPorts, t.Port) || current.Services.NameOf(t) != "" {
			continue
		}
		offer := Offer{Target: t, Name: target.WellKnownName(t.Port)}
		if offer.Name != "" {
			wellKnown = append(wellKnown, offer)
		} else {
			others = append(others, offer)
		}
	}
	return slices.Concat(s.Services(), wellKnown, others)
}

// portOf returns 0 for an address that is not IP:PORT.
func portOf(address string) int {
	parsed, _ := netip.ParseAddrPort(address)
	return int(parsed.Port())
}
