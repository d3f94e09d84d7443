package relay

import (
	"net"
	"strconv"

	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// publicAddress returns what others dial: given, with the listener's port if it names none, or else a guess.
func publicAddress(given string, listener *net.TCPAddr) (string, error) {
	if given == "" {
		if given = listener.IP.String(); listener.IP.IsUnspecified() {
			given = ownAddress().String()
		}
	}
	return relayaddr.Parse(given, strconv.Itoa(listener.Port))
}

// ownAddress returns this host's likeliest address: public before private, IPv4 before IPv6.
func ownAddress() net.IP {
	addrs, _ := net.InterfaceAddrs() // with none, loopback is all there is
	best, bestRank := net.IPv4(127, 0, 0, 1), 0
	for _, addr := range addrs {
		network, ok := addr.(*net.IPNet)
		if !ok || !network.IP.IsGlobalUnicast() {
			continue
		}
		rank := 1
		if !network.IP.IsPrivate() {
			rank += 2
		}
		if network.IP.To4() != nil {
			rank++
		}
		if rank > bestRank {
			best, bestRank = network.IP, rank
		}
	}
	return best
}
