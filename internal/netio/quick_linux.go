//go:build !race

package netio

import (
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"
)

// Quick returns a TCP connection whose reads and writes do not tell the Go scheduler that they enter the kernel. They
// never block there, but moving a large block takes long enough for the scheduler to hand the processor to another
// thread each time, which costs more than the call. Any other kind of connection is returned unchanged.
func Quick(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	return &quickConn{TCPConn: tcp, raw: raw}
}

// A quickConn reads and writes with raw system calls, and still waits for the socket in Go's network poller.
type quickConn struct {
	*net.TCPConn
	raw syscall.RawConn
}

// transfer makes one read or write system call. If ready is false, the socket would have blocked.
func transfer(trap, fd uintptr, p []byte) (n int, ready bool, err error) {
	for {
		//nolint:gosec // The pointer is passed as syscall.Read passes it.
		count, _, errno := syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
		switch errno {
		case 0:
			return int(count), true, nil
		case syscall.EAGAIN:
			return 0, false, nil
		case syscall.EINTR:
			continue
		default:
			return 0, true, errno
		}
	}
}

func (c *quickConn) Read(p []byte) (int, error) {
	var n int
	var callErr error
	err := c.raw.Read(func(fd uintptr) bool {
		var ready bool
		n, ready, callErr = transfer(syscall.SYS_READ, fd, p)
		return ready
	})
	if callErr != nil {
		return n, os.NewSyscallError("read", callErr)
	}
	if err != nil {
		return n, err
	}
	if n == 0 && len(p) > 0 {
		return 0, io.EOF
	}
	return n, nil
}

func (c *quickConn) Write(p []byte) (int, error) {
	var written int
	var callErr error
	// The poller calls the function again, once the socket is writable, for as long as it returns false.
	err := c.raw.Write(func(fd uintptr) bool {
		for written < len(p) {
			n, ready, err := transfer(syscall.SYS_WRITE, fd, p[written:])
			if err != nil {
				callErr = err
				return true
			}
			if !ready {
				return false
			}
			written += n
		}
		return true
	})
	if callErr != nil {
		return written, os.NewSyscallError("write", callErr)
	}
	return written, err
}
