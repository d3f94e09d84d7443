package serve

import (
	"net/netip"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
)

// An entrance is how a connection has got past layer 1, or round it.
type entrance uint8

const (
	byUUID      entrance = iota // It has shown a relay a UUID from the roster.
	byToken                     // It has shown a relay a sign-on token.
	byDoor                      // It has come by a lease's door.
	byBrowser                   // It has come by the web door.
	bySSHListen                 // It has come to ssh_listen.
)

// An origin is what is known of a connection before SSH begins.
type origin struct {
	entrance entrance
	from     netip.AddrPort
	door     door.Door // door is set only with byDoor and byBrowser.
	site     site      // site is set only with byBrowser, once TLS has named it.
	uuid     cred.UUID // uuid is set only with byUUID.
	// user is whose UUID or lease it has come under. It is empty for a UUID that has no name.
	user string

	uplink     *uplink      // uplink is nil unless it has come through a relay.
	carrier    carrier.Kind // carrier is the one between this server and that relay.
	needsPings bool         // needsPings is what that carrier's NeedsPings reports.

	// On a direct path, from is where the client's packets come from, and the rest is as for its parked connection.
	isDirect    bool
	fromAtRelay netip.AddrPort // fromAtRelay is set only with isDirect.
}

// directFrom returns the origin of the same user on a direct path from that address.
func (o origin) directFrom(from netip.AddrPort) origin {
	o = o.relayed()
	o.isDirect = true
	o.fromAtRelay = o.from
	o.from = from
	return o
}

// relayed returns the origin as the relay has seen it.
func (o origin) relayed() origin {
	if o.isDirect {
		o.from = o.fromAtRelay
	}
	o.isDirect = false
	o.fromAtRelay = netip.AddrPort{}
	return o
}

// path returns the way that the bytes take, as ipc.Session has it.
func (o origin) path() string {
	switch {
	case o.isDirect:
		return p2p.Direct
	case o.uplink != nil:
		return p2p.ViaRelay
	default:
		return ""
	}
}

// via names the route for the log and for operators.
func (o origin) via() string {
	var parts []string
	if o.uplink != nil {
		parts = append(parts, o.uplink.relay.Name())
	}
	if o.door != "" {
		parts = append(parts, string(o.door)+" door")
	}
	if len(parts) == 0 {
		return ipc.NoRelay
	}
	return strings.Join(parts, ", ")
}

// login returns what layer 2 is asked about, when who comes from here.
func (o origin) login(who identity) access.Login {
	return access.Login{Key: who.key, From: o.from.Addr(), ViaRelay: o.uplink != nil, Name: o.user, SSHUser: who.sshUser}
}

// A handshakeSource is what unfinished handshakes are counted by: a UUID, or where there is none, an address.
type handshakeSource struct {
	uuid    cred.UUID
	address netip.Addr
}

func (o origin) handshakeSource() handshakeSource {
	if o.entrance == byUUID {
		return handshakeSource{uuid: o.uuid}
	}
	return handshakeSource{address: o.from.Addr()}
}

// An identity is who a finished handshake has proved to be.
type identity struct {
	key     ssh.PublicKey
	sshUser string // sshUser is the name that the client has sent, and is not trusted.
	name    string
	device  string          // device is empty unless the key is that of one of tw's users.
	lease   *serverdb.Lease // lease is nil unless the key is a lease's.
}

// lineFingerprint returns the fingerprint of the key on the line that lets the identity in.
func (who identity) lineFingerprint() string {
	if cert, ok := who.key.(*ssh.Certificate); ok {
		return sshkey.Fingerprint(cert.SignatureKey)
	}
	return sshkey.Fingerprint(who.key)
}

// isSingle reports whether the identity has a lease that allows one connection at a time.
func (who identity) isSingle() bool { return who.lease != nil && who.lease.Single }
