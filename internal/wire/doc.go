// Package wire holds no code. Its subpackages are the protocols that clients, relays and servers speak, and each
// writes its protocol down beside its constants. A change to any byte here must still work against released versions.
//
// A user's bytes pass through these layers, from the bottom up:
//
//	package     between                what it adds
//
//	carrier     relay and either end   a byte stream over TLS and HTTP, which proxies and web servers pass on
//	vless       relay and either end   layer 1: a UUID that the relay checks, and the destination
//	relaylink   server and relay       the control link, and the data connections that the relay pairs with users
//	resume      client and server      a stream that outlives its carrier, with a window that keeps queues short
//	tunnel      client and server      layer 2: the SSH login, and tw's requests, events and reasons inside it
//	stripe      client and server      forwards that start without a round trip, and spread over several SSH channels
//
// The lower three end at the relay, which copies the upper three from one connection to the other, and cannot read
// what is inside SSH:
//
//	client                     relay                      server
//	stripe  <-------------------------------------------> stripe
//	tunnel  <-------------------------------------------> tunnel
//	resume  <-------------------------------------------> resume
//	                             | relaylink <----------> relaylink
//	vless   <------------> vless | vless     <----------> vless
//	carrier <----------> carrier | carrier   <----------> carrier
//
// Package p2p puts a direct path in the place of the lower three, and package binding lets it ask the relay for a public address.
//
// Stock Xray and OpenSSH can stand in for a client. They use neither resume nor stripe.
//
// Three more packages are not layers. Package relayaddr says where a relay is and how to recognise it, and package route
// finds a client a way through one. Package door describes the entrances that skip layer 1, for those who cannot install tw.
package wire
