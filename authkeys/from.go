package authkeys

import (
	"errors"
	"fmt"
	"net/netip"
	"path"
	"regexp"
	"strings"
)

// An addressList is the value of a from option. Like sshd without UseDNS, it compares addresses, never names.
type addressList []addressPattern

type addressPattern struct {
	negated bool
	network netip.Prefix // if valid, it stands in place of glob
	glob    string
}

// globEscaper leaves only * and ? special to path.Match.
var globEscaper = strings.NewReplacer(`\`, `\\`, `[`, `\[`)

var numeric = regexp.MustCompile(`^(0x[0-9a-f]*|\d+)(\.(0x[0-9a-f]*|\d+)){0,3}$`)

func parseAddressList(value string) (*addressList, error) {
	var list addressList
	for text := range strings.SplitSeq(strings.ToLower(value), ",") {
		var p addressPattern
		if text, p.negated = strings.CutPrefix(text, "!"); text == "" {
			return nil, errors.New("it has an empty pattern")
		}
		if ip, err := netip.ParseAddr(text); err == nil {
			p.network = netip.PrefixFrom(ip, ip.BitLen())
		} else if strings.Contains(text, "/") {
			if p.network, err = netip.ParsePrefix(text); err != nil || p.network != p.network.Masked() {
				return nil, fmt.Errorf("%q is not a network such as 192.0.2.0/24", text)
			}
		}
		if !p.network.IsValid() && numeric.MatchString(text) {
			return nil, fmt.Errorf("%q is not a whole address", text) // sshd would read it as one
		}
		p.glob = globEscaper.Replace(text)
		list = append(list, p)
	}
	return &list, nil
}

// matches reports whether some pattern takes addr, and no negated one does.
func (l addressList) matches(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	found := false
	for _, p := range l {
		hit := p.network.Contains(addr)
		if !p.network.IsValid() {
			hit, _ = path.Match(p.glob, addr.String())
		}
		if hit && p.negated {
			return false
		}
		found = found || hit
	}
	return found && addr.IsValid()
}
