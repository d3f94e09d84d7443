package serve

import (
	"encoding/json"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

const (
	maxEventStreams = 4
	// eventBacklog is how many events wait for a client that is slow to read them.
	eventBacklog = 16
)

func closedEvent(reason tunnel.Reason) tunnel.Event {
	return tunnel.Event{Type: tunnel.EventClosed, Reason: reason, Message: reason.Error()}
}

func endingEvent(end time.Time) tunnel.Event {
	left := display.Duration(time.Until(end).Round(time.Second))
	return tunnel.Event{Type: tunnel.EventEnding, Expires: end, Message: "access ends in " + left}
}

// tell publishes an event, and reports whether the client is listening.
func (sess *session) tell(event tunnel.Event) bool {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	sess.publish(event)
	return len(sess.eventStreams) > 0
}

// publish queues an event on each stream. A stream that has fallen behind loses its oldest. The caller holds sess.mu.
func (sess *session) publish(event tunnel.Event) {
	for stream := range sess.eventStreams {
		if len(stream) == cap(stream) {
			select {
			case <-stream:
			default:
			}
		}
		stream <- event
	}
}

// announceAccess tells the client what it may reach, until when, and through which relays, if any of that is news.
func (sess *session) announceAccess(ports []target.Mapping, expires time.Time) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	sess.announce(ports, expires)
}

// announceRoutes tells the client of the relays, if they have changed since it was told of its access.
func (sess *session) announceRoutes() {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	if sess.announced.Type == tunnel.EventAccess {
		sess.announce(sess.announced.Ports, sess.announced.Expires)
	}
}

// announce publishes an access event, unless it would be the same as the last. The caller holds sess.mu.
func (sess *session) announce(ports []target.Mapping, expires time.Time) {
	list := sess.server.announcedRoutes()
	old := sess.announced
	sess.announced = tunnel.Event{
		Type:        tunnel.EventAccess,
		Ports:       ports,
		Expires:     expires,
		Relays:      list.Routes,
		RelaySerial: list.Serial,
		Loopback:    netio.LoopbackID(),
		P2P:         sess.server.settings.P2P,
	}
	same := slices.Equal(ports, old.Ports) && expires.Equal(old.Expires) && slices.Equal(list.Routes, old.Relays)
	if old.Type != tunnel.EventAccess || !same {
		sess.publish(sess.announced)
	}
}

// openEvents serves the destination tunnel.ControlHost.
func (sess *session) openEvents(newChannel ssh.NewChannel, tasks *sync.WaitGroup) {
	stream := sess.subscribe()
	if stream == nil {
		_ = newChannel.Reject(ssh.ResourceShortage, "too many event streams") // It fails only with the connection.
		return
	}
	tasks.Go(func() {
		defer sess.unsubscribe(stream)
		sess.serveEvents(newChannel, stream)
	})
}

// subscribe returns a new stream of events, which starts with the session's present state. At the limit it returns nil.
func (sess *session) subscribe() chan tunnel.Event {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	if len(sess.eventStreams) >= maxEventStreams {
		return nil
	}
	stream := make(chan tunnel.Event, eventBacklog)
	sess.eventStreams[stream] = struct{}{}
	switch {
	case sess.ending != "":
		stream <- closedEvent(sess.ending)
	case sess.announced.Type == tunnel.EventAccess:
		stream <- sess.announced
		if end := sess.announced.Expires; !end.IsZero() && time.Until(end) <= tunnel.ExpiryWarning {
			stream <- endingEvent(end)
		}
	}
	return stream
}

func (sess *session) unsubscribe(stream chan tunnel.Event) {
	sess.mu.Lock()
	defer sess.mu.Unlock()
	delete(sess.eventStreams, stream)
}

func (sess *session) serveEvents(newChannel ssh.NewChannel, stream <-chan tunnel.Event) {
	raw, requests, err := newChannel.Accept()
	if err != nil {
		return
	}
	ch := tunnel.NewChannel(raw, requests, sess.transport.Err)
	defer ch.Close()
	lines := json.NewEncoder(ch)
	for {
		select {
		case <-ch.Gone():
			return
		case event := <-stream:
			event.Version = tunnel.Version
			if err := lines.Encode(event); err != nil {
				return
			}
		}
	}
}
