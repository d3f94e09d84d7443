package serve

import (
	"fmt"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/relay"
)

func TestCloseStopsARunningRole(t *testing.T) {
	ctx := t.Context()
	dir := t.TempDir()
	r := twtest.Must(relay.New(ctx, relay.Config{Dir: dir, Listen: "127.0.0.1:0"}))
	s := twtest.Must(New(ctx, Config{Dir: dir, Join: twtest.Must(r.JoinCode(ctx, "office"))}))
	stopped := make(chan error, 2)
	go func() { stopped <- r.Run(ctx) }()
	go func() { stopped <- s.Run(ctx) }()
	twtest.Check(t, s.WaitReady(ctx))
	twtest.Contains(t, fmt.Sprint(s.Run(ctx)), "only once")
	twtest.Contains(t, fmt.Sprint(r.Run(ctx)), "only once")

	s.Close()
	r.Close()
	twtest.Check(t, <-stopped)
	twtest.Check(t, <-stopped)

	_, usersErr := s.Users(ctx)
	_, createErr := s.CreateUser(ctx, NewUser{Name: "ann", Ports: []string{"22"}})
	_, revokeErr := s.RevokeUser(ctx, "ann")
	_, codeErr := r.JoinCode(ctx, "lab")
	for _, err := range []error{usersErr, createErr, revokeErr, codeErr, s.WaitReady(ctx), s.Run(ctx)} {
		twtest.Contains(t, fmt.Sprint(err), "has stopped")
	}
}

func TestWaitReadySaysWhyTheServerHasStopped(t *testing.T) {
	ctx := t.Context()
	r := twtest.Must(relay.New(ctx, relay.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0"}))
	background(t, r.Run)
	replaced := twtest.Must(r.JoinCode(ctx, "office"))
	twtest.Must(r.JoinCode(ctx, "office"))
	s := twtest.Must(New(ctx, Config{Dir: t.TempDir(), Join: replaced}))
	background(t, s.Run)
	twtest.Contains(t, fmt.Sprint(s.WaitReady(ctx)), "does not know this server")
}

func TestARoleNeedsAFolder(t *testing.T) {
	_, serverErr := New(t.Context(), Config{})
	_, relayErr := relay.New(t.Context(), relay.Config{Listen: "127.0.0.1:0"})
	twtest.Contains(t, fmt.Sprint(serverErr), "no state folder")
	twtest.Contains(t, fmt.Sprint(relayErr), "no state folder")
}
