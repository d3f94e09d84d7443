package relayaddr

import "slices"

// A List is all of one server's routes, as they were at one time.
type List struct {
	// Serial is greater in a later list of the same server. It is zero if the server has given none.
	Serial int64
	Routes []Route
}

// Equal reports whether two lists have the same serial, and the same routes in the same order.
func (l List) Equal(other List) bool {
	return l.Serial == other.Serial && slices.Equal(l.Routes, other.Routes)
}

// Addresses returns the address of each route.
func Addresses(routes []Route) []string {
	addresses := make([]string, len(routes))
	for i, route := range routes {
		addresses[i] = route.Address
	}
	return addresses
}

// Known are the relays at which a client looks for its server.
type Known struct {
	Current []Route `json:"current"`

	// Former are those that only an older list has. The server has probably left them, so their refusals mean nothing.
	Former []Route `json:"former"`
}

// All returns the current relays, and then the former ones.
func (k Known) All() []Route { return slices.Concat(k.Current, k.Former) }
