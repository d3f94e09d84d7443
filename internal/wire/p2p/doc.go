// Package p2p makes a direct path between a client and its server: a QUIC connection through their NATs, each of whose
// streams is one more carrier for package resume.
//
// A client calls [Dial] on its SSH connection. The server answers the requests that this makes with [Listen],
// [Listener.ProbeBack] and [Listener.Choose], and then calls [Listener.Accept].
//
//	message.go   the steps of an attempt, and what is said inside SSH
//	probe.go     the packets that open the NATs
//	address.go   which addresses are offered, and which may be sent to
//	quota.go     how much one user can make a server send and hold
//	path.go      the QUIC connection
//	parked.go    the connection through the relay that keeps layer 1 in force
//	choice.go    whether the relay is the better path
//
// Each attempt has a UDP socket of its own at each end. That answers only probes which have the attempt's key, and
// afterwards hears only the address that was chosen.
package p2p
