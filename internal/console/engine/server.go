//go:build js && wasm

package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"syscall/js"

	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/resume"
	"github.com/tw-tunnel/tw/internal/wire/route"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

var errLost = errors.New("the link to the server is lost")

// A server is a session at tw serve, which the page knows as a Server.
type server struct {
	client
	stream *resume.Stream
	events *bufio.Scanner // events is nil until the page asks for the first.
}

// connect(path, login) passes both layers, and returns a Server. Its stream finds a new route whenever it needs one.
func connect(args []js.Value) (js.Value, error) {
	path := jsPath{value: args[0]}
	ctx, cancel := context.WithTimeoutCause(context.Background(), keepalive.Handshake, tunnel.ErrSlow)
	defer cancel()
	first, err := path.dial(ctx)
	if err != nil {
		return undefined, path.explain(err)
	}
	stream, err := resume.OpenAtOnce(first.Conn)
	if err != nil {
		first.Conn.Close()
		return undefined, err
	}
	s := &server{stream: stream}
	err = netio.RunHandshake(ctx, stream, func() (err error) {
		s.client, err = logInToServer(stream, jsLogin{value: args[1]})
		return err
	})
	if err != nil {
		return undefined, err
	}
	if path.token() == "" { // A token resumes nothing.
		go keepResuming(stream, first, path)
	}

	object := s.methods()
	object["nextEvent"] = s.nextEvent
	object["setWatched"] = s.setWatched
	return object.object(), nil
}

// logInToServer returns the reason in the server's banner as its error, if there is one.
func logInToServer(stream *resume.Stream, login jsLogin) (client, error) {
	var reason tunnel.Reason
	c, err := logIn(stream, login, func(banner string) { reason = tunnel.ParseBanner(banner) })
	if err != nil && reason != "" {
		return client{}, reason
	}
	return c, err
}

// keepResuming returns when the stream has ended.
func keepResuming(stream *resume.Stream, first *route.Route, path jsPath) {
	stream.Hold(resume.DefaultHold)
	err := route.NewKeeper(stream, first).Run(context.Background(), route.Hooks{
		Dial:    path.dial,
		Waiting: func(why error) { path.value.Call("waiting", why.Error()) },
		Resumed: func(*route.Route) { path.value.Call("resumed") },
	})
	if err != nil {
		_ = stream.CloseWithError(path.explain(err)) // It cannot fail.
	}
}

// setWatched(watched) has a dead route noticed within seconds, at the price of a ping in each.
func (s *server) setWatched(args []js.Value) (js.Value, error) {
	s.stream.SetFastPings(args[0].Bool())
	return undefined, nil
}

// A pageEvent is a tunnel.Event as the page knows it, with the ports of every kind in one list.
type pageEvent struct {
	Type        string            `json:"type"`
	Message     string            `json:"message,omitempty"`
	Ports       []target.Mapping  `json:"ports,omitempty"`
	Relays      []relayaddr.Route `json:"relays,omitempty"`
	RelaySerial int64             `json:"relaySerial,omitempty"`
}

// nextEvent() returns the server's next event. The end of the session is an error that says why it has ended.
func (s *server) nextEvent([]js.Value) (js.Value, error) {
	if s.events == nil {
		conn, err := s.dial(target.Target{Host: tunnel.ControlHost, Port: 1})
		if err != nil {
			return undefined, s.whyEnded()
		}
		s.events = bufio.NewScanner(conn)
		s.events.Buffer(nil, tunnel.MaxEvent)
	}
	if !s.events.Scan() {
		return undefined, s.whyEnded()
	}
	var event tunnel.Event
	err := json.Unmarshal(s.events.Bytes(), &event)
	if event.Version > tunnel.Version {
		return undefined, refusedError{text: "the server runs a newer tw than this page"}
	}
	if err != nil {
		return undefined, err
	}
	if event.Type == tunnel.EventClosed {
		return undefined, event.Reason
	}
	return parsedJSON(json.Marshal(pageEvent{
		Type:        event.Type,
		Message:     event.Message,
		Ports:       event.Ports,
		Relays:      event.Relays,
		RelaySerial: event.RelaySerial,
	}))
}

func (s *server) whyEnded() error {
	if refusal, ok := errors.AsType[refusedError](s.stream.Err()); ok {
		return refusal
	}
	return errLost
}
