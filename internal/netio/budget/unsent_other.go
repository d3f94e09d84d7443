//go:build !linux

package budget

import "net"

// limitUnsent does nothing outside Linux.
func limitUnsent(*net.TCPConn) {}
