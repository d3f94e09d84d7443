package relay

import (
	"context"
	"encoding/json"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/relaydir"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A serverLink is the control link of a server that is online.
type serverLink struct {
	server        string
	conn          ssh.Conn
	process       relaylink.Copy // It is complete, and no longer changes, once the link is its server's.
	accepted      atomic.Bool    // It is set once the link is its server's. Until then, the link can change nothing.
	duplicates    duplicateSet
	wanted        wait.Notifier // It is notified when a duplicate asks for the link.
	done          chan struct{} // It is closed when the link has ended.
	rosterChanged wait.Notifier // It is notified when the server's part of the roster changes.
	leaseQuery    chan struct{} // It is full while a question about a lease is unanswered.
	provider      providerCache
	pool          *pool
	published     atomic.Pointer[[]string] // These are the hosts that the web door passes to the server. It may be nil.
	webTurns      chan struct{}            // It has an element for each visitor of the web door who waits at the pool.
}

func newServerLink(server string, conn ssh.Conn, from netip.Addr) *serverLink {
	return &serverLink{
		server:        server,
		conn:          conn,
		process:       relaylink.Copy{Address: from},
		wanted:        wait.NewNotifier(),
		done:          make(chan struct{}),
		rosterChanged: wait.NewNotifier(),
		leaseQuery:    make(chan struct{}, 1),
		pool:          newPool(),
		webTurns:      make(chan struct{}, maxWebWaiting),
	}
}

// send sends a control message, and waits for no answer.
func (l *serverLink) send(request string, message relaylink.Assignment) error {
	return sendJSON(l.conn, request, message)
}

func sendJSON[T relaylink.Assignment | relaylink.Report](conn ssh.Conn, request string, message T) error {
	payload, err := json.Marshal(message)
	if err != nil {
		return err
	}
	_, _, err = conn.SendRequest(request, false, payload)
	return err
}

// sendUpdates keeps the server supplied with tickets, and informed of changes, until the link ends.
func (l *serverLink) sendUpdates() {
	ticketExpiry := time.NewTicker(time.Second)
	defer ticketExpiry.Stop()
	for {
		for _, ticket := range l.pool.issueTickets() {
			if err := l.send(relaylink.RequestTicket, relaylink.Assignment{Ticket: ticket}); err != nil {
				return
			}
		}
		select {
		case <-l.done:
			return
		case <-l.pool.changed:
		case <-ticketExpiry.C:
		case <-l.rosterChanged:
			if err := l.send(relaylink.RequestChanged, relaylink.Assignment{}); err != nil {
				return
			}
		}
	}
}

// sendReports tells the server what its operator should know, whenever that changes, until the link ends.
func (r *Relay) sendReports(link *serverLink) {
	ticker := time.NewTicker(keepalive.Scale(time.Second))
	defer ticker.Stop()
	var sent relaylink.Report
	for {
		select {
		case <-link.done:
			return
		case <-ticker.C:
		case <-link.wanted: // An idle link's own keepalives may be a minute apart.
			link.probe(keepalive.Timeout)
		}
		report := relaylink.Report{Duplicates: link.duplicates.list(), Certificate: *r.expiry.Load()}
		if slices.Equal(report.Duplicates, sent.Duplicates) && report.Certificate == sent.Certificate {
			continue
		}
		if err := sendJSON(link.conn, relaylink.RequestReport, report); err != nil {
			return
		}
		sent = report
	}
}

// describe returns the link as operators see it.
func (l *serverLink) describe() ipc.LinkedServer {
	described := ipc.LinkedServer{Version: tunnel.VersionIn(string(l.conn.ClientVersion())), Process: l.process.String()}
	for _, duplicate := range l.duplicates.list() {
		described.Duplicates = append(described.Duplicates, duplicate.String())
	}
	return described
}

// linkOf returns a server's link, or nil while it is offline.
func (r *Relay) linkOf(server string) *serverLink {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.links[server]
}

// replaceLink closes old, which may be nil, and makes link its server's. It reports false if a third link has come first.
func (r *Relay) replaceLink(old, link *serverLink) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if current := r.links[link.server]; current != nil && current != old {
		return false
	}
	if old != nil {
		old.conn.Close()
	}
	r.links[link.server] = link
	return true
}

// removeLink does nothing if a newer link has replaced this one.
func (r *Relay) removeLink(link *serverLink) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.links[link.server] == link {
		delete(r.links, link.server)
		r.unlinked[link.server] = time.Now()
	}
}

// serveLink runs a server's control link until it ends. The server is online once its hello is accepted.
func (r *Relay) serveLink(ctx context.Context, s stream) {
	log := r.log.With("server", s.admission.server, "address", s.from)
	watched := keepalive.Watch(s)
	helloDeadline := time.AfterFunc(keepalive.Handshake, func() { s.Close() })
	defer helloDeadline.Stop()
	if err := vless.Grant(s); err != nil {
		return
	}
	conn, channels, requests, err := ssh.NewServerConn(watched, r.linkConfig(ctx, s))
	if err != nil {
		if !isDuplicate(err) { // A duplicate is logged once, and not at each try.
			log.Warn("server refused", "reason", err)
		}
		return
	}
	s.slot.Release()

	link := newServerLink(s.admission.server, conn, s.from.Addr())
	var tasks sync.WaitGroup
	onAccepted := func() {
		helloDeadline.Stop()
		tasks.Go(link.sendUpdates)
		tasks.Go(func() { r.sendReports(link) })
		log.Info("server linked", "version", link.describe().Version)
	}
	tasks.Go(func() { r.serveRosterChanges(ctx, s, link, channels) })
	tasks.Go(func() { r.serveRequests(ctx, link, requests, onAccepted) })

	err = watched.Run(conn, keepalive.LinkInterval(s.carrier))
	close(link.done)
	tasks.Wait()
	if link.accepted.Load() {
		r.removeLink(link)
		log.Info("server link closed", "reason", err)
	}
}

// serveRequests answers a server's requests until its link ends, which is also the only way for a reply to fail.
func (r *Relay) serveRequests(ctx context.Context, link *serverLink, requests <-chan *ssh.Request, onAccepted func()) {
	for req := range requests {
		accepted := link.accepted.Load()
		switch {
		case req.Type == relaylink.RequestHello && !accepted:
			r.serveHello(link, req, onAccepted)
		case req.Type == relaylink.RequestProvider && accepted:
			err := link.provider.set(req.Payload)
			_ = req.Reply(err == nil, nil)
		case req.Type == relaylink.RequestDropped && accepted:
			r.serveDropped(link.server, req)
		case req.Type == relaylink.RequestPublish && accepted:
			r.servePublish(link, req)
		case req.Type == relaylink.RequestLeave && accepted:
			r.serveLeave(ctx, link.server, req)
		default:
			_ = req.Reply(false, nil)
		}
	}
}

// serveHello answers a server's hello. A newer server decides whether it can speak this version.
func (r *Relay) serveHello(link *serverLink, req *ssh.Request, onAccepted func()) {
	var theirs relaylink.Hello
	if err := json.Unmarshal(req.Payload, &theirs); err != nil {
		theirs = relaylink.Hello{}
	}
	theirs.Copy.Address = link.process.Address
	link.process = theirs.Copy.Clipped()
	if duplicate := r.claimLink(link, theirs); duplicate != nil {
		refuseDuplicate(link, req, duplicate.Holder)
		return
	}
	if !theirs.Rights {
		r.forgetRights(link.server)
	}
	link.accepted.Store(true)
	onAccepted()
	ours, _ := json.Marshal(r.helloFor(link.server)) // Every Hello can be marshalled.
	_ = req.Reply(true, ours)
}

// refuseDuplicate leaves it to the server to hang up after the answer. Otherwise the deadline for a hello ends the link.
func refuseDuplicate(link *serverLink, req *ssh.Request, holder relaylink.Copy) {
	if tunnel.IsFirstRelease(link.conn.ClientVersion()) {
		link.conn.Close()
		return
	}
	answer, _ := json.Marshal(relaylink.Hello{Version: relaylink.Version, Holder: &holder}) // Every Hello can be marshalled.
	_ = req.Reply(false, answer)
}

// serveLeave removes a server at its own request. The reply goes before the reload, which closes the link.
func (r *Relay) serveLeave(ctx context.Context, server string, req *ssh.Request) {
	if err := r.folder.MarkRevoked(server); err != nil {
		_ = req.Reply(false, nil)
		return
	}
	_ = r.folder.RemoveRevoked(ctx) // If it fails, cleanUp tries again.
	_ = req.Reply(true, nil)
	_ = r.reload(ctx) // It logs its problems.
}

// helloFor returns the hello that tells a server which of its doors are open.
func (r *Relay) helloFor(server string) relaylink.Hello {
	return relaylink.Hello{
		Version:     relaylink.Version,
		Rights:      true,
		P2P:         true,
		Console:     r.settings.Console,
		SelfSigned:  isSelfSigned(r.settings.Relay),
		HTTPDoor:    slices.Contains(r.settings.HTTPDoor, server),
		GatewayPort: r.gatewayPort(server),
		Certificate: *r.expiry.Load(),
	}
}

// linkConfig returns the SSH configuration that lets in the server whose UUID s has shown.
func (r *Relay) linkConfig(ctx context.Context, s stream) *ssh.ServerConfig {
	// Any key may be offered. The decision follows the signature, because it can use up the join code.
	offered := func(ssh.ConnMetadata, ssh.PublicKey) (*ssh.Permissions, error) {
		return new(ssh.Permissions), nil
	}
	verified := func(meta ssh.ConnMetadata, key ssh.PublicKey, perms *ssh.Permissions, _ string) (*ssh.Permissions, error) {
		joinSecret := meta.User()
		if err := r.folder.Login(ctx, s.admission.uuid, key, joinSecret); err != nil {
			return nil, withBanner(err)
		}
		if !tunnel.IsFirstRelease(meta.ClientVersion()) {
			return perms, nil
		}
		if err := r.checkOldDuplicate(s.admission.server, s.from.Addr()); err != nil {
			return nil, &ssh.BannerError{Err: err, Message: err.Error()}
		}
		return perms, nil
	}
	config := &ssh.ServerConfig{
		Config:                    tunnel.Algorithms(),
		ServerVersion:             tunnel.Identification(),
		PublicKeyAuthAlgorithms:   []string{ssh.KeyAlgoED25519},
		MaxAuthTries:              2,
		PublicKeyCallback:         offered,
		VerifiedPublicKeyCallback: verified,
	}
	config.RekeyThreshold = tunnel.NeverRekey
	config.AddHostKey(r.hostKey)
	return config
}

// isDuplicate reports whether a login has failed because another copy of the server has the link.
func isDuplicate(err error) bool {
	refusal, ok := errors.AsType[*ssh.ServerAuthError](err)
	if !ok {
		return false
	}
	_, ok = errors.AsType[*relaylink.DuplicateError](errors.Join(refusal.Errors...))
	return ok
}

// withBanner has the server shown what is wrong with its join code. Any other error is only for the relay's log.
func withBanner(err error) error {
	if errors.Is(err, relaydir.ErrCodeUsed) || errors.Is(err, relaydir.ErrCodeExpired) || errors.Is(err, relaydir.ErrCodeWrong) {
		return &ssh.BannerError{Err: err, Message: err.Error()}
	}
	return err
}
