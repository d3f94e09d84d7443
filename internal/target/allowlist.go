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
		ip = ip.Unmap()
		return ip.Prefix(ip.BitLen())
	}
	network, err := netip.ParsePrefix(text)
	if err != nil || network != network.Masked() {
		return network, fmt.Errorf("%q is neither an address nor a network such as 192.0.2.0/24", text)
	}
	return network, nil
}

// Networks is a set of addresses.
type Networks []netip.Prefix

// ParseNetworks reads each item with [ParseNetwork], and skips those that it refuses, such as host names.
func ParseNetworks(items []string) Networks {
	var networks Networks
	for _, item := range items {
		if network, err := ParseNetwork(item); err == nil {
			networks = append(networks, network)
		}
	}
	return networks
}

// Contains reports whether ip is in the set.
func (n Networks) Contains(ip netip.Addr) bool {
	return slices.ContainsFunc(n, func(network netip.Prefix) bool { return network.Contains(ip.Unmap()) })
}

// Allowlist is the setting allow_targets: the names, addresses and networks beyond loopback that may be dialled.
type Allowlist []string

// CheckAllowlistItem accepts what may be an item of an [Allowlist]: a host name, an address or a network.
func CheckAllowlistItem(item string) error {
	if isHostName(item) {
		return nil
	}
	_, err := ParseNetwork(item)
	return err
}

// isHostName reports whether text is a name, rather than an address or a mistyped one.
func isHostName(text string) bool {
	onlyDigitsAndDots := strings.Trim(text, "0123456789.") == ""
	if onlyDigitsAndDots || strings.ContainsAny(text, ":/") {
		return false
	}
	return isHost(strings.ToLower(text))
}

// Lists reports whether an item of the list is the target's host, apart from case.
func (a Allowlist) Lists(t Target) bool {
	return slices.ContainsFunc(a, func(item string) bool { return strings.EqualFold(item, t.Host) })
}

// Allows reports whether t may be dialled at ip. Before a name is resolved, ip is zero, and the answer is whether
// it might be. A listed name is good for any address but this host's own and link-local ones, where metadata
// services live: whoever controls the name must not be able to point it there.
func (a Allowlist) Allows(t Target, ip netip.Addr) bool {
	if t.IsLoopback() {
		return true
	}
	networks := ParseNetworks(a)
	if literal, err := netip.ParseAddr(t.Host); err == nil {
		ip = literal
	}
	if !ip.IsValid() {
		return a.Lists(t) || len(networks) > 0
	}
	ip = ip.Unmap()
	if ip.IsUnspecified() {
		return false
	}
	if ip.IsGlobalUnicast() {
		return a.Lists(t) || networks.Contains(ip)
	}
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool {
		return network.Bits() >= minSpecialPrefixBits && network.Contains(ip)
	})
}

// minSpecialPrefixBits is the shortest prefix that can allow a loopback, link-local or multicast address. The operator
// must ask for such an address, and a network as wide as 0.0.0.0/0 does not count as asking.
const minSpecialPrefixBits = 8
