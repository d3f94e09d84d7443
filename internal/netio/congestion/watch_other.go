//go:build !linux

package congestion

import "net"

// Watch returns conn, since this system lets no program choose.
func Watch(conn net.Conn) net.Conn { return conn }
