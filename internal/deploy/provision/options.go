package provision

import (
	"cmp"
	"net"
	"os"
	"strings"

	"github.com/tw-tunnel/tw/internal/deploy/service"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/text/names"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// Options describe a relay as the operator has typed it.
type Options struct {
	Login      string // Login is [ACCOUNT@]HOST. It may be empty if the script is only printed.
	Address    string // Address is the HOST[:PORT] that others dial. Empty means the host of Login.
	ACME       bool
	Server     string // Server is this server's name at the relay.
	BinaryFile string // BinaryFile is the executable to install. Empty means this one.
}

// Describe checks the options, and reads the binary. It also returns the relay's HOST:PORT, or "" if that is unknown.
func (o Options) Describe() (relay Relay, address string, err error) {
	loginHost := o.Login[strings.LastIndex(o.Login, "@")+1:]
	address = cmp.Or(o.Address, loginHost)
	if address != "" {
		address, err = relayaddr.Parse(address, "443")
		if err != nil {
			return Relay{}, "", hint.Misuse(err)
		}
		relay.FirstFlags = []string{"--address", address, "--listen", listenAddress(address)}
	}
	if o.Address != "" {
		relay.Flags = []string{"--address", address}
	}
	if o.ACME {
		relay.Flags = append(relay.Flags, "--acme")
	}
	if err := names.CheckServer(o.Server); err != nil {
		return Relay{}, "", hint.Misuse(err)
	}
	relay.Server = o.Server
	relay.Binary, err = readBinary(o.BinaryFile)
	if err != nil {
		return Relay{}, "", err
	}
	return relay, address, nil
}

// listenAddress returns where a relay that is dialled at address listens: on every interface, unless that is loopback.
func listenAddress(address string) string {
	host, port, _ := net.SplitHostPort(address) // The caller has checked the address.
	if !net.ParseIP(host).IsLoopback() {
		host = ""
	}
	return net.JoinHostPort(host, port)
}

func readBinary(path string) ([]byte, error) {
	defer service.AsOperator()()
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return os.ReadFile(cmp.Or(path, self))
}
