//go:build !linux || race

package netio

import "net"

// Quick returns conn unchanged. The faster reads and writes exist only on Linux. They are also left out under the
// race detector, which learns from package syscall that a read happens after the write that it receives.
func Quick(conn net.Conn) net.Conn { return conn }
