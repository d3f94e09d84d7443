// Package serve is the protected host. It links to its relays, runs SSH on the streams that they bring, and forwards
// to the targets that authorized_keys permits. It runs no shell, and unless it is told to, listens on no port.
//
// Make a server with [New], and then call [Server.Run]. [Server.CreateUser], [Server.Users] and [Server.RevokeUser] do
// what the commands of those names do.
package serve

// A connection passes through the files of this package in this order:
//
//	uplink.go, parking.go   the link to a relay, and the data connections that wait there for a user
//	direct.go, mesh.go      the listeners that skip the relay
//	accept.go, doors.go     a new stream, which begins a login or resumes a session
//	webdoor.go, browser.go  a browser at a published application, which signs on and speaks no SSH
//	login.go, enrol.go      the SSH handshake
//	session.go              one login, with its channels.go, events.go and forward.go
//	p2p.go, p2p_parked.go   its direct path, and how layer 1 holds there
//	reevaluate.go           the one path by which a session loses its rights
//
// Locks are taken in this order, and any of them may be skipped:
//
//	1. Server.relinkMu, Server.meshMu, session.resumeMu, browserTable.mu or siteCerts.mu; never two of them
//	2. the folder's lock, in package access, Server.evalMu or Server.announceMu; never two of them
//	3. Server.mu or sessionTable.mu; never both
//	4. uplink.mu, session.mu or directState.mu; never two of them
//	5. those that guard only their own fields: auditWriter.mu, limiter.mu, parking.mu, udpTarget.mu, a stream's
//     and the settings'
//
// Package access calls Server.apply only after it has let go of the folder's lock.
