package p2p

import (
	"context"
	"crypto/rand"
	"io"
	"net"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
)

// While a client has a direct path, it keeps one connection parked at its server through a relay, which it has opened with
// resume.Park. The server sends a random challenge on it now and then, and the client sends that back. It cannot do so ahead
// of time, so each answer shows that layer 1 has admitted the user since the challenge was sent.
type challenge [8]byte

// KeepParked answers the challenges on conn, at the client, until they stop or ctx ends. It then closes conn.
func KeepParked(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	defer stop()
	for {
		got, err := readChallenge(conn)
		if err != nil {
			return
		}
		if _, err := conn.Write(got[:]); err != nil {
			return
		}
	}
}

// ServeParked sends a challenge on conn after each pause, at the server, and tells admitted when each that is answered was sent.
// It closes conn and returns once an answer is wrong or missing, or ctx ends. The pause must not exceed keepalive.Interval.
func ServeParked(ctx context.Context, conn net.Conn, pause time.Duration, admitted func(time.Time)) {
	defer conn.Close()
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	defer stop()
	for {
		var sent challenge
		_, _ = rand.Read(sent[:]) // It cannot fail.
		sentAt := time.Now().Add(pause)
		// The read starts first, so that a connection which closes during the pause is noticed at once.
		timer := time.AfterFunc(pause, func() { _, _ = conn.Write(sent[:]) })
		got, err := readChallenge(conn)
		timer.Stop()
		if err != nil || got != sent {
			return
		}
		admitted(sentAt)
	}
}

// readChallenge closes conn if that stays silent.
func readChallenge(conn net.Conn) (challenge, error) {
	silence := time.AfterFunc(keepalive.Timeout, func() { conn.Close() })
	defer silence.Stop()
	var got challenge
	_, err := io.ReadFull(conn, got[:])
	return got, err
}
