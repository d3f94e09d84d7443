// Package export writes what stock Xray and stock OpenSSH need in order to connect from a bundle, with no tw.
// Xray passes layer 1, and opens a local port that leads to the server's SSH. OpenSSH logs in there.
package export

import (
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

const xrayTemplate = `{
  "log": {"loglevel": "warning"},
  "inbounds": [{
    "listen": %s, "port": %d, "protocol": "dokodemo-door",
    "settings": {"address": %s, "port": 22, "network": "tcp"}
  }],
  "outbounds": [{
    "protocol": "vless",
    "settings": {"vnext": [{"address": %s, "port": %s, "users": [{"id": "%s", "encryption": "none"}]}]},
    "streamSettings": {
      "network": "%s", "%[7]sSettings": {"path": %s},
      "security": "tls", "tlsSettings": {%s}
    }
  }]
}
`

func quote(text string) string {
	quoted, _ := json.Marshal(text) // any string can be marshalled
	return string(quoted)
}

// Xray returns a configuration that leads from listen through relay. Without pinned, Xray wants a trusted chain.
func Xray(b *bundle.Bundle, relay relayaddr.Route, kind carrier.Kind, listen netip.AddrPort, pinned bool) string {
	network := map[carrier.Kind]string{carrier.Upgrade: "httpupgrade", carrier.WebSocket: "ws"}[kind]
	if network == "" {
		network = "xhttp" // it gets through the most, and Xray does not fall back
	}
	host, port, _ := net.SplitHostPort(relay.Address)
	pin := ""
	if pinned {
		pin = `"pinnedPeerCertSha256": ` + quote(relay.Pin)
	}
	return fmt.Sprintf(xrayTemplate, quote(listen.Addr().String()), listen.Port(), quote(relay.Server), quote(host), port, b.UUID, network, quote(relay.Path), pin)
}

// Host returns the name under which [SSH] describes the server.
func Host(b *bundle.Bundle) string { return b.Relays[0].Server + "-tw" }

// KnownHosts returns the line that pins the server's host key.
func KnownHosts(b *bundle.Bundle) string { return Host(b) + " " + sshkey.Text(b.HostKey) + "\n" }

// SSH returns a block for ssh_config that opens the bundle's ports by way of Xray at listen. keyFile may be empty.
func SSH(b *bundle.Bundle, listen netip.AddrPort, keyFile, knownHosts string) string {
	path := func(name string) string {
		return `"` + strings.NewReplacer(`%`, `%%`, `\`, `\\`, `"`, `\"`).Replace(name) + `"`
	}
	lines := []string{
		"# With Xray running, open the ports with: ssh -N " + Host(b) + "\n# Or jump to the host's sshd with: ssh -J " + Host(b) + " ACCOUNT@127.0.0.1\nHost " + Host(b),
		"HostName " + listen.Addr().String(), "Port " + strconv.Itoa(int(listen.Port())), "User " + b.User,
		"HostKeyAlias " + Host(b), "UserKnownHostsFile " + path(knownHosts), "StrictHostKeyChecking yes",
		"ExitOnForwardFailure yes", "ServerAliveInterval 15",
	}
	if keyFile != "" {
		lines = append(lines, "IdentityFile "+path(keyFile), "IdentitiesOnly yes")
	}
	for _, m := range target.Assign(b.Ports) {
		lines = append(lines, fmt.Sprintf("LocalForward %d %s", m.Local, m.Target))
	}
	return strings.Join(lines, "\n  ") + "\n"
}
