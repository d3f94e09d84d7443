package target

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// ParseNetwork reads an address, or a network such as 192.0.2.0/24.
func ParseNetwork(text string) (netip.Prefix, error) {
	if ip, err := netip.ParseAddr(text); err == nil {
		return ip.Unmap().Prefix(ip.Unmap().BitLen())
	}
	network, err := netip.ParsePrefix(text)
	if err != nil || network != network.Masked() {
		return network, fmt.Errorf("%q is neither an address nor a network such as 192.0.2.0/24", text)
	}
	return network, nil
}

// Networks is a set of addresses.
type Networks []netip.Prefix

// ParseNetworks passes over the items that [ParseNetwork] does not read.
func ParseNetworks(items []string) (networks Networks) {
	for _, item := range items {
		if network, err := ParseNetwork(item); err == nil {
			networks = append(networks, network)
		}
	}
	return networks
}

// Contain reports whether ip is in the set.
func (n Networks) Contain(ip netip.Addr) bool {
	return slices.ContainsFunc(n, func(network netip.Prefix) bool { return network.Contains(ip.Unmap()) })
}

// Allowlist is the setting allow_targets: the names, addresses and networks beyond loopback that may be dialled.
type Allowlist []string

// CheckAllowed reports whether item can be one of an [Allowlist].
func CheckAllowed(item string) error {
	_, err := ParseNetwork(item)
	if err != nil && !strings.ContainsAny(item, ":/") && strings.Trim(item, "0123456789.") != "" && isHost(strings.ToLower(item)) {
		return nil
	}
	return err
}

// Lists reports whether the target's host is there by name.
func (a Allowlist) Lists(t Target) bool {
	return slices.ContainsFunc(a, func(item string) bool { return strings.EqualFold(item, t.Host) })
}

// Admits reports whether t may be dialled at ip. Before a name is resolved, ip is zero, and the answer is whether
// it might be. A listed name is good for any address but this host's own and link-local ones, where metadata
// services live: whoever controls the name must not be able to point it there.
func (a Allowlist) Admits(t Target, ip netip.Addr) bool {
	if t.IsLoopback() {
		return true
	}
	networks := ParseNetworks(a)
	if literal, err := netip.ParseAddr(t.Host); err == nil {
		ip = literal
	} else if !ip.IsValid() {
		return a.Lists(t) || len(networks) > 0
	}
	if ip = ip.Unmap(); ip.IsGlobalUnicast() {
		return a.Lists(t) || networks.Contain(ip)
	}
	// Such an address must be asked for: a network as wide as 0.0.0.0/0 does not.
	return !ip.IsUnspecified() && slices.ContainsFunc(networks, func(n netip.Prefix) bool { return n.Bits() >= 8 && n.Contains(ip) })
}
