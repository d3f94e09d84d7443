package budget

import (
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"sync/atomic"
	"time"
)

// retryInterval is how often a blocked write is tried again. The kernel wakes a writer only once a good part of its
// buffer is free, which with a slow target takes minutes, but it takes bytes as soon as there is any room.
const retryInterval = 500 * time.Millisecond

// An Upload writes to a target, and notes whether that still takes bytes.
type Upload struct {
	budget *Budget
	target io.Writer
	tcp    *net.TCPConn // tcp is nil under TLS and on Windows, where a write that has timed out cannot be continued.
	cut    func()

	// blockedSince is the clock as of the target's last progress in the present write, and zero between writes.
	blockedSince atomic.Int64
}

// NewUpload returns an upload to target, which writes to conn. It takes over the write deadline of conn. If the upload
// has to give way, cut is called once; it must not block, and must lead to the closing of the forward's channels.
// The caller must release the upload.
func (b *Budget) NewUpload(target io.Writer, conn net.Conn, cut func()) *Upload {
	u := &Upload{budget: b, target: target, cut: cut}
	if tcp, ok := conn.(*net.TCPConn); ok && runtime.GOOS != "windows" {
		u.tcp = tcp
		limitUnsent(tcp)
	}
	u.scheduleRetry()

	b.mu.Lock()
	defer b.mu.Unlock()
	if b.uploads == nil {
		b.uploads = make(map[*Upload]struct{})
	}
	b.uploads[u] = struct{}{}
	return u
}

// Release takes the upload out of its budget.
func (u *Upload) Release() {
	u.budget.mu.Lock()
	defer u.budget.mu.Unlock()
	delete(u.budget.uploads, u)
}

func (u *Upload) scheduleRetry() {
	if u.tcp != nil {
		_ = u.tcp.SetWriteDeadline(time.Now().Add(retryInterval)) // It fails only on a closed socket.
	}
}

// Write blocks until the target has taken all of p.
func (u *Upload) Write(p []byte) (int, error) {
	u.blockedSince.Store(int64(clock()))
	defer u.blockedSince.Store(0)
	written := 0
	for {
		n, err := u.target.Write(p[written:])
		written += n
		if n > 0 {
			u.noteProgress()
		}
		if u.tcp == nil || !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, err
		}
		u.scheduleRetry()
	}
}

// noteProgress records that the target has taken bytes. Those of a first try may only have filled the kernel's buffer.
func (u *Upload) noteProgress() {
	now := int64(clock())
	if waited := now - u.blockedSince.Swap(now); waited > int64(retryInterval*3/2) {
		u.budget.lastResumed.Store(now)
	}
}
