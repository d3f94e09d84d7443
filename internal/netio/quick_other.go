//go:build !linux || race

package netio

import "net"

// Quick returns conn. Only on Linux is there a quicker way to use it, and that hides from the race detector that an
// answer comes after its question.
func Quick(conn net.Conn) net.Conn { return conn }
