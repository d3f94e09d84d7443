package p2p

import "net/netip"

// An attempt has these steps. The requests are global SSH requests with JSON, and a refusal carries its reason as text.
//
//  1. Each end asks the relay for its public address (package binding).
//  2. The client sends [RequestOffer]. The server sends one probe to the client's public address, with so low a TTL that it
//     opens the server's NAT and never reaches the client's. A router that saw it too early might give the client another
//     port. The server then replies with an [Answer].
//  3. The client probes each of the server's addresses, and the server answers with a token for the address that it has seen.
//  4. If that takes long, the client sends [RequestProbe], and the server probes the client's addresses. That opens
//     firewalls, and shows the client a port that a NAT has changed.
//  5. The client sends [RequestChoose] with its tokens, which prove that it receives at those addresses.
//  6. The client connects with QUIC, and each end checks the other's pin.
const (
	// RequestOffer carries an [Offer], and the reply is an [Answer]. It ends any earlier attempt or path of the session.
	RequestOffer = "p2p-offer@tw"

	// RequestProbe has no payload and no reply.
	RequestProbe = "p2p-probe@tw"

	// RequestChoose carries a list of [Token], the best first. The reply is the one that the server takes. An empty list ends
	// the attempt.
	RequestChoose = "p2p-choose@tw"
)

// An Offer says where one end may be reached, and how to recognise it.
type Offer struct {
	Public netip.AddrPort   `json:"public,omitzero"` // Public is what the relay sees, or zero if it has not answered.
	Local  []netip.AddrPort `json:"local,omitempty"` // Local has the addresses of the interfaces, the likeliest first.
	NAT    NAT              `json:"nat"`
	Pin    string           `json:"pin"` // Pin is that of a certificate which was made for this attempt.
}

// An Answer is the server's offer.
type Answer struct {
	Offer
	Key []byte `json:"key"` // Key authenticates the probes.
}

// The ways that a session's bytes take, as operators and users see them.
const (
	ViaRelay = "relay"
	Direct   = "p2p"
)
