package netio

import (
	"io"
	"sync"
	"sync/atomic"
)

// A Meter counts the bytes of a forward.
type Meter struct {
	Up   atomic.Int64 // Up counts from the user to the target.
	Down atomic.Int64 // Down counts from the target to the user.
}

// Forward copies between a socket and the tunnel's end of its forward until both directions have ended, then closes
// both. A half-close passes through, and a failure on one side aborts the other.
// Bytes into the tunnel are added to sent, and bytes out of it to received.
func Forward(socket Stream, tunnel End, sent, received *atomic.Int64) {
	ForwardWithin(socket, tunnel, sent, received, nil)
}

// ForwardWithin is [Forward], but counts its large buffers against blocks, and uses smaller ones while that is spent.
func ForwardWithin(socket Stream, tunnel End, sent, received *atomic.Int64, blocks *Allowance) {
	sendingDone := make(chan struct{})
	receivingDone := make(chan struct{})
	var reading sync.WaitGroup
	reading.Go(func() {
		forwardOneWay(tunnel, socket, sent, blocks)
		close(sendingDone)
		Discard(socket)
		if awaitReset(socket, receivingDone) {
			tunnel.Close()
		}
	})
	forwardOneWay(socket, tunnel, received, blocks)
	close(receivingDone)

	// The socket may go on sending after a half-close, but only while the tunnel can take its bytes.
	select {
	case <-sendingDone:
	case <-tunnel.Gone():
	}
	tunnel.Close()
	socket.Close()
	reading.Wait()
}

// forwardOneWay copies one direction, and tells dst how src ended. It leaves a broken dst to the other direction,
// whose read reports it.
func forwardOneWay(dst, src Stream, count *atomic.Int64, blocks *Allowance) {
	readErr, writeErr := copyWithin(dst, src, count, blocks)
	if readErr != nil {
		dst.Abort()
		src.Abort()
		return
	}
	if writeErr != nil {
		return
	}
	_ = dst.CloseWrite()
}

// Splice copies between a and b until either direction ends or fails, then closes both.
func Splice(a, b io.ReadWriteCloser) { splice(a, b, nil) }

// SpliceSparingly is [Splice] without a [Block], for connections that are many, and often fall silent after a large message.
func SpliceSparingly(a, b io.ReadWriteCloser) {
	spent := new(Allowance)
	splice(a, b, spent)
}

func splice(a, b io.ReadWriteCloser, blocks *Allowance) {
	var count atomic.Int64
	copyAndClose := func(dst, src io.ReadWriteCloser) {
		_, _ = copyWithin(dst, src, &count, blocks) // An error ends the splice just as io.EOF does.
		a.Close()
		b.Close()
	}
	var wg sync.WaitGroup
	wg.Go(func() { copyAndClose(a, b) })
	copyAndClose(b, a)
	wg.Wait()
}
