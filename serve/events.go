package serve

import (
	"encoding/json"
	"slices"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/ports"
	"github.com/tw-tunnel/tw/internal/tunnel"
)

const (
	maxEventStreams = 4
	eventBacklog    = 16
)

func closedEvent(reason tunnel.Reason) tunnel.Event {
	return tunnel.Event{Type: tunnel.EventClosed, Reason: reason, Message: reason.Error()}
}

// publish queues an event on each stream. A stream that has fallen behind loses its oldest. The caller holds sess.mu.
func (sess *session) publish(event tunnel.Event) {
	for stream := range sess.streams {
		if len(stream) == cap(stream) {
			select {
			case <-stream:
			default:
			}
		}
		stream <- event
	}
}

// announce tells the client what it may reach, if that has changed.
func (sess *session) announce(rights tunnel.Event) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	if sess.rights.Type == "" || !slices.Equal(rights.Ports, sess.rights.Ports) || !rights.Expires.Equal(sess.rights.Expires) {
		sess.rights = rights
		sess.publish(rights)
	}
}

// losesPorts reports whether the client was told of a port that entry does not allow. The caller holds sess.mu.
func (sess *session) losesPorts(entry *authkeys.Entry) bool {
	return slices.ContainsFunc(sess.rights.Ports, func(m ports.Mapping) bool { return !entry.Allows(m.Host, m.Port) })
}

// openEvents serves the destination tunnel.ControlHost.
func (sess *session) openEvents(offer ssh.NewChannel, tasks *sync.WaitGroup) {
	stream := make(chan tunnel.Event, eventBacklog)
	sess.mu.Lock()
	full := len(sess.streams) >= maxEventStreams
	if !full {
		sess.streams[stream] = struct{}{}
		if sess.ending != "" {
			stream <- closedEvent(sess.ending)
		} else if sess.rights.Type != "" {
			stream <- sess.rights
		}
	}
	sess.mu.Unlock()
	if full {
		_ = offer.Reject(ssh.ResourceShortage, "too many event streams")
		return
	}
	tasks.Go(func() {
		sess.serveEvents(offer, stream)
		sess.mu.Lock()
		defer sess.mu.Unlock()
		delete(sess.streams, stream)
	})
}

func (sess *session) serveEvents(offer ssh.NewChannel, stream <-chan tunnel.Event) {
	raw, requests, err := offer.Accept()
	if err != nil {
		return
	}
	ch := tunnel.NewChannel(raw, requests, sess.wire.Err)
	defer ch.Close()
	lines := json.NewEncoder(ch)
	for {
		select {
		case <-ch.Gone():
			return
		case event := <-stream:
			if event.Version = tunnel.Version; lines.Encode(event) != nil {
				return
			}
		}
	}
}
