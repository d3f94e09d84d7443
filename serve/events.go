package serve

import (
	"encoding/json"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

const (
	maxEventStreams = 4
	eventBacklog    = 16
)

func closedEvent(reason tunnel.Reason) tunnel.Event {
	return tunnel.Event{Type: tunnel.EventClosed, Reason: reason, Message: reason.Error()}
}

func endingEvent(end time.Time) tunnel.Event {
	return tunnel.Event{Type: tunnel.EventEnding, Expires: end, Message: "access ends in " + display.Duration(time.Until(end).Round(time.Second))}
}

// tell publishes an event, and reports whether the client is listening.
func (sess *session) tell(event tunnel.Event) bool {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	sess.publish(event)
	return len(sess.streams) > 0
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

// announce has change rewrite what the client is told of its access, and tells it if that is news.
func (sess *session) announce(change func(rights *tunnel.Event)) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	old := sess.rights
	change(&sess.rights)
	if now := sess.rights; now.Type != "" && (old.Type == "" || !slices.Equal(now.Ports, old.Ports) || !now.Expires.Equal(old.Expires) || !slices.Equal(now.Relays, old.Relays)) {
		sess.publish(now)
	}
}

// losesPorts reports whether the client was told of a port that entry does not allow. The caller holds sess.mu.
func (sess *session) losesPorts(entry *authkeys.Entry) bool {
	return slices.ContainsFunc(sess.rights.Ports, func(m target.Mapping) bool { return !entry.Allows(m.Host, m.Port) })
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
			if end := sess.rights.Expires; !end.IsZero() && time.Until(end) <= tunnel.Warning {
				stream <- endingEvent(end)
			}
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
