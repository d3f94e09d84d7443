package relay

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/text/names"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A serverLink is the control link of a server that is online.
type serverLink struct {
	server  string
	conn    ssh.Conn
	changed wait.Notifier // rung when the server's part of the roster changes
	done    chan struct{}
	keys    keyring
	asking  chan struct{} // holds the one question that is unanswered
	stock
}

func (l *serverLink) send(request string, order relaylink.Assignment) error {
	payload, err := json.Marshal(order)
	if err == nil {
		_, _, err = l.conn.SendRequest(request, false, payload)
	}
	return err
}

// linkOf returns a server's link, or nil while it is offline.
func (r *Relay) linkOf(server string) *serverLink {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.links[server]
}

// serveLink runs a server's control link until it ends.
func (r *Relay) serveLink(ctx context.Context, s stream) {
	log := r.log.With("server", s.pass.Server, "address", s.from)
	watched := keepalive.Watch(s)
	deadline := time.AfterFunc(keepalive.Handshake, func() { s.Close() })
	defer deadline.Stop()
	if vless.Grant(s) != nil {
		return
	}
	conn, channels, requests, err := ssh.NewServerConn(watched, r.linkConfig(ctx, s.pass))
	if err != nil {
		log.Warn("server refused", "reason", err)
		return
	}
	s.seat.leave()
	l := &serverLink{server: s.pass.Server, conn: conn, changed: wait.NewNotifier(), done: make(chan struct{}), asking: make(chan struct{}, 1), stock: newStock()}
	var tasks sync.WaitGroup
	tasks.Go(func() {
		told := make(map[cred.UUID]string)
		for ch := range channels {
			r.serveRoster(ctx, s, ch, told)
		}
	})
	tasks.Go(func() {
		for req := range requests {
			if req.Type == relaylink.RequestProvider {
				_ = req.Reply(l.keys.set(req.Payload), nil)
				continue
			}
			if req.Type != relaylink.RequestHello {
				left := req.Type == relaylink.RequestLeave && r.folder.RevokeServer(ctx, s.pass.Server) == nil
				if _ = req.Reply(left, nil); left {
					_ = r.reload(ctx, "") // it logs its problems
				}
				continue
			}
			if deadline.Stop() {
				r.replaceLink(s.pass.Server, l)
				tasks.Go(l.sendOrders)
				log.Info("server linked")
			}
			hello, _ := json.Marshal(r.doorsOf(s.pass.Server))
			_ = req.Reply(true, hello) // a newer server decides whether it can speak this version
		}
	})
	err = watched.Run(conn, keepalive.Frequent)
	close(l.done)
	tasks.Wait()

	r.mu.Lock()
	if r.links[s.pass.Server] == l {
		delete(r.links, s.pass.Server)
	}
	r.mu.Unlock()
	log.Info("server link closed", "reason", err)
}

// replaceLink makes l the server's link. An earlier one is a dead path that has not been noticed yet.
func (r *Relay) replaceLink(server string, l *serverLink) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if old := r.links[server]; old != nil {
		old.conn.Close()
	}
	r.links[server] = l
}

func (r *Relay) linkConfig(ctx context.Context, p *pass) *ssh.ServerConfig {
	config := &ssh.ServerConfig{
		Config:                  tunnel.Algorithms(),
		ServerVersion:           tunnel.SSHVersion,
		PublicKeyAuthAlgorithms: []string{ssh.KeyAlgoED25519},
		MaxAuthTries:            2,
		// Any key may be offered. The decision follows the signature, because it can use up the join code.
		PublicKeyCallback: func(ssh.ConnMetadata, ssh.PublicKey) (*ssh.Permissions, error) { return new(ssh.Permissions), nil },
		VerifiedPublicKeyCallback: func(meta ssh.ConnMetadata, key ssh.PublicKey, perms *ssh.Permissions, _ string) (*ssh.Permissions, error) {
			err := r.folder.Login(ctx, p.UUID, key, meta.User())
			if errors.Is(err, relaydir.ErrCodeUsed) || errors.Is(err, relaydir.ErrCodeLapsed) || errors.Is(err, relaydir.ErrCodeWrong) {
				return nil, &ssh.BannerError{Err: err, Message: err.Error()}
			}
			return perms, err
		},
	}
	config.RekeyThreshold = tunnel.LeaveRekeying
	config.AddHostKey(r.hostKey)
	return config
}

// serveRoster applies one change from a server, and answers with its part of the roster.
// told is the last answer on this link, as names by UUID.
func (r *Relay) serveRoster(ctx context.Context, s stream, offer ssh.NewChannel, told map[cred.UUID]string) {
	if offer.ChannelType() != relaylink.ChannelRoster {
		_ = offer.Reject(ssh.UnknownChannelType, "")
		return
	}
	ch, requests, err := offer.Accept()
	if err != nil {
		return
	}
	closed := tunnel.NewChannel(ch, requests, func() error { return nil }).Gone()
	defer func() { // the channel holds memory until the server has closed it too
		ch.Close()
		select {
		case <-closed:
		case <-time.After(keepalive.Timeout):
			s.Close()
		}
	}()

	var change relaylink.Change
	if json.NewDecoder(io.LimitReader(ch, relaylink.MaxMessage)).Decode(&change) != nil {
		return
	}
	p := s.pass
	var answer relaylink.Roster
	restored, err := r.folder.Restored(ctx, p.UUID, change.Brief)
	if err == nil {
		err = r.changeRoster(ctx, p, change)
	}
	if err != nil {
		r.log.Warn("roster not changed", "server", p.Server, "problem", err)
		answer.Error = "the relay cannot change its roster; its log says why"
	} else {
		answer = answerTo(change, r.admitted(p.Server), told)
		answer.Restored = restored
	}
	_ = json.NewEncoder(ch).Encode(answer) // if it is lost, the server asks again
}

// answerTo leaves the entries out if the server can work them out, and brings told up to date.
func answerTo(change relaylink.Change, entries []relaylink.Entry, told map[cred.UUID]string) relaylink.Roster {
	for _, id := range change.Drop {
		delete(told, id)
	}
	for _, e := range change.Add {
		told[e.UUID] = e.Name
	}
	differs := func(e relaylink.Entry) bool {
		name, ok := told[e.UUID]
		return !ok || name != e.Name
	}
	if change.Brief && len(entries) == len(told) && !slices.ContainsFunc(entries, differs) {
		return relaylink.Roster{Exact: true}
	}
	clear(told)
	for _, e := range entries {
		told[e.UUID] = e.Name
	}
	return relaylink.Roster{Entries: entries}
}

func (r *Relay) changeRoster(ctx context.Context, p *pass, change relaylink.Change) error {
	for _, entry := range change.Add {
		if err := names.CheckUser(entry.Name); err != nil {
			return errors.New("the server sent a malformed name")
		}
	}
	if err := r.folder.ChangeRoster(ctx, p.UUID, change); err != nil {
		return err
	}
	return r.reload(ctx, p.Server)
}
