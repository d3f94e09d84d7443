//go:build !race

package netio

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// Quick returns a TCP connection whose reads and writes do not tell the scheduler that they enter the kernel. They
// never block there, but moving a large block takes long enough for the scheduler to hand the processor to another
// thread each time, which costs more than the call. Any other connection is returned as it is.
func Quick(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	return &quick{tcp, raw}
}

type quick struct {
	*net.TCPConn
	raw syscall.RawConn
}

// transfer makes one call, and reports false if the socket is not ready for it.
func transfer(call, fd uintptr, p []byte) (n int, ready bool, err error) {
	for {
		r, _, errno := syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p))) //nolint:gosec // as syscall.Read does
		switch errno {
		case 0:
			return int(r), true, nil
		case syscall.EAGAIN:
			return 0, false, nil
		case syscall.EINTR:
		default:
			return 0, true, errno
		}
	}
}

func (q *quick) Read(p []byte) (n int, err error) {
	var failed error
	err = q.raw.Read(func(fd uintptr) (ready bool) {
		n, ready, failed = transfer(syscall.SYS_READ, fd, p)
		return ready
	})
	switch {
	case failed != nil:
		err = os.NewSyscallError("read", failed)
	case err == nil && n == 0 && len(p) > 0:
		err = io.EOF
	}
	return n, err
}

func (q *quick) Write(p []byte) (written int, err error) {
	var failed error
	err = q.raw.Write(func(fd uintptr) (ready bool) {
		for ready = true; ready && failed == nil && written < len(p); {
			var n int
			n, ready, failed = transfer(syscall.SYS_WRITE, fd, p[written:])
			written += n
		}
		return ready
	})
	if failed != nil {
		err = os.NewSyscallError("write", failed)
	}
	return written, err
}
