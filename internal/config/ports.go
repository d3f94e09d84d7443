package config

import (
	"net"
	"strconv"
)

// ConsolePort is where tw console listens by default.
const ConsolePort = 7090

// OwnPorts returns the ports of this machine at which people expect tw itself: those of the console, the dashboard and
// the built-in relay by default, and each that the settings name.
func (s Settings) OwnPorts() []int {
	defaults := Defaults()
	addresses := []string{defaults.DashboardListen, defaults.RelayListen, s.DashboardListen, s.RelayListen, s.SSHListen}
	if s.Listen != defaults.Listen { // Port 443 is every web server's, unless this folder is a relay's.
		addresses = append(addresses, s.Listen)
	}
	ports := []int{ConsolePort}
	for _, address := range addresses {
		_, text, _ := net.SplitHostPort(address) // A listener that is off has no port.
		if port, err := strconv.Atoi(text); err == nil {
			ports = append(ports, port)
		}
	}
	return ports
}
