//go:build !linux

package pipe

import "net"

// Quick returns conn. Only on Linux is there a quicker way to use it.
func Quick(conn net.Conn) net.Conn { return conn }
