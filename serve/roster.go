package serve

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// resync starts a round with each relay.
func (s *Server) resync() {
	for _, u := range s.currentUplinks() {
		u.stale.Notify()
	}
}

// syncAll is syncAndWait for every relay.
func (s *Server) syncAll(ctx context.Context) {
	var rounds sync.WaitGroup
	for _, u := range s.currentUplinks() {
		rounds.Go(func() { u.syncAndWait(ctx) })
	}
	rounds.Wait()
}

// syncAndWait returns after a round that began after the call, or when ctx ends. Without a link it returns at once.
func (u *uplink) syncAndWait(ctx context.Context) {
	u.mu.Lock()
	round := u.round
	u.mu.Unlock()
	if round == nil {
		return
	}
	u.stale.Notify()
	select {
	case <-round:
	case <-ctx.Done():
	}
}

// swapRound makes next the round that callers wait for, and returns a function that ends the one they waited for.
func (u *uplink) swapRound(next chan struct{}) (done func()) {
	u.mu.Lock()
	defer u.mu.Unlock()
	round := u.round
	u.round = next
	return func() {
		if round != nil {
			close(round)
		}
	}
}

// keepRoster runs a round at once, whenever one is asked for, and again after one has failed, until ctx ends.
func (u *uplink) keepRoster(ctx context.Context, conn ssh.Conn) {
	defer func() { u.swapRound(nil)() }()
	for brief := false; ; {
		done := u.swapRound(make(chan struct{}))
		err := u.syncRoster(ctx, conn, brief)
		brief = err == nil
		if ctx.Err() == nil {
			u.setState(true, err)
			u.firstRound.Do(u.becomeUsable)
		}
		done()
		u.server.chores.Notify() // a lease may have become ready
		var retry <-chan time.Time
		if err != nil {
			retry = time.After(2 * time.Second)
		}
		select {
		case <-ctx.Done():
			return
		case <-u.stale:
		case <-retry:
		}
	}
}

func (u *uplink) syncRoster(ctx context.Context, conn ssh.Conn, brief bool) error {
	s := u.server
	change, err := s.access.Plan(ctx, u.relay.ID)
	if err != nil {
		return err
	}
	change.Brief = brief
	roster, err := exchange(conn, change)
	if err != nil {
		return err
	}
	lost, err := s.access.Confirm(ctx, u.relay.ID, change, roster)
	for _, name := range lost.Suspended {
		u.log.Warn("access ended: the UUID was removed at the relay", "user", name)
	}
	if len(lost.Suspended) > 0 {
		s.recheck(ctx, lost.Changed)
	}
	if len(lost.Suspended) > 0 || roster.Restored {
		s.resync()
	}
	// The relay has closed these streams, but their sessions would wait, and could move to another relay.
	for _, sess := range s.liveSessions() {
		if a := sess.arrival(); a.uplink == u && slices.Contains(lost.UUIDs, a.uuid) {
			sess.expel(tunnel.Revoked)
		}
	}
	return err
}

// becomeUsable sends clients to a relay that has had its first round.
func (u *uplink) becomeUsable() {
	u.mu.Lock()
	u.usable = true
	u.mu.Unlock()
	u.server.announceRelays()
	close(u.settled)
}

// exchange sends a change and returns the relay's roster. A relay that never answers loses its link.
func exchange(conn ssh.Conn, change relaylink.Change) (answer relaylink.Roster, _ error) {
	defer time.AfterFunc(2*keepalive.Handshake, func() { conn.Close() }).Stop()
	ch, requests, err := conn.OpenChannel(relaylink.ChannelRoster, nil)
	if err != nil {
		return answer, fmt.Errorf("change the roster: %w", err)
	}
	defer ch.Close()
	go ssh.DiscardRequests(requests)
	if err = json.NewEncoder(ch).Encode(change); err == nil {
		err = json.NewDecoder(io.LimitReader(ch, relaylink.MaxMessage)).Decode(&answer)
	}
	switch {
	case err != nil:
		return answer, fmt.Errorf("change the roster: %w", err)
	case answer.Error != "":
		return answer, errors.New(display.Clip(answer.Error, 200))
	}
	return answer, nil
}
