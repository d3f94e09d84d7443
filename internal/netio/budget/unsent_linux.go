package budget

import (
	"net"

	"golang.org/x/sys/unix"

	"github.com/tw-tunnel/tw/internal/netio"
)

// limitUnsent bounds what the kernel holds for a target that is not reading, which would otherwise be megabytes that no
// budget counts. What is in flight is not bounded, so a distant target is no slower.
func limitUnsent(conn *net.TCPConn) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return
	}
	// The forward works without the option.
	_ = raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 2*netio.MaxCopy)
	})
}
