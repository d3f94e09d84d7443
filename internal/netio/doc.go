// Package netio moves bytes between connections. It knows nothing of tw's protocols, which are under internal/wire.
//
// Start with [Forward], which joins a socket to the tunnel's end of a forward, and passes half-closes and failures on.
// [Splice] is the simpler join that a relay uses between two carriers. Both are built on [Copy], which takes a pooled
// [Block] only while much data flows, so that an idle connection costs little memory.
//
// Code that opens connections also finds here [RunHandshake], which bounds a handshake by a context; [Unread], which puts
// back bytes that were read too early; and [Quick], which makes a socket's reads and writes cheaper on Linux.
//
// The subpackages are keepalive (the shared timeouts, and dead paths), proxy (dialling through HTTP and SOCKS proxies)
// and wait (sleeping, back-off and notification).
package netio
