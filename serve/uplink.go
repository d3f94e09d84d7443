package serve

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/netio/proxy"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// An uplink keeps the server linked to one relay.
type uplink struct {
	server *Server
	relay  serverdb.Relay // relay is the record as of the uplink's start.
	log    *slog.Logger
	dialer *carrier.Dialer
	stop   context.CancelFunc
	claim  linkClaim

	certChanged  wait.Notifier // It is notified when the relay has a new certificate.
	loggedExpiry time.Time     // Only watchCertificate uses it.

	firstRound sync.Once
	settled    chan struct{} // settled is closed once the relay has had its first round, or has turned the code down.
	syncNeeded wait.Notifier // It is notified when the relay's roster needs a round.
	keysNeeded wait.Notifier // It is notified when the relay has met a sign-on token whose key it lacks.

	sitesChanged wait.Notifier                 // It is notified when other applications may be published.
	published    atomic.Pointer[publishAnswer] // published is nil until the relay has answered.

	admissionsStale wait.Notifier // It is notified when the relay may have dropped a UUID that has a direct path.

	mu        sync.Mutex
	joined    bool
	usable    bool // The relay has had the roster, so clients may be sent to it.
	leaving   bool // A command has dropped the relay, so the end of the link is no fault.
	linked    bool
	knowsP2P  bool         // The relay is new enough for direct paths.
	conn      ssh.Conn     // conn is that of the latest link, or nil before the first.
	carrier   carrier.Kind // carrier is that of the latest link.
	problem   error
	nextRound chan struct{} // nextRound is closed when the next round has ended. It is nil while there is no link.

	duplicates []relaylink.Copy // duplicates are the copies of this server that the relay is refusing.
	relayCerts certificates     // relayCerts is what the relay has said on the latest link.
}

func (s *Server) startUplink(life context.Context, relay serverdb.Relay) *uplink {
	dialer := &carrier.Dialer{Kind: s.dial.Carrier, Trust: s.trust, Proxy: s.dial.Proxy, UserAgent: s.dial.UserAgent}
	if relay.BuiltIn {
		dialer.Proxy = proxy.Direct
	}
	ctx, stop := context.WithCancel(life)
	u := &uplink{
		server:       s,
		relay:        relay,
		log:          s.relayLog.With("relay", relay.Name()),
		dialer:       dialer,
		stop:         stop,
		settled:      make(chan struct{}),
		syncNeeded:   wait.NewNotifier(),
		keysNeeded:   wait.NewNotifier(),
		sitesChanged: wait.NewNotifier(),
		certChanged:  wait.NewNotifier(),
		joined:       relay.Joined,
		usable:       relay.Joined,
		problem:      errors.New("not linked yet"),

		admissionsStale: wait.NewNotifier(),
	}
	s.tasks.Go(func() { u.run(ctx, life) })
	return u
}

func (u *uplink) status() ipc.Link {
	u.mu.Lock()
	defer u.mu.Unlock()
	link := ipc.Link{ID: u.relay.ID, Relay: u.relay.Name(), Linked: u.linked}
	if u.linked {
		link.Carrier = string(u.carrier)
		link.Version = tunnel.VersionIn(string(u.conn.ServerVersion()))
	}
	if u.problem != nil {
		link.Problem = u.problem.Error()
		link.Hint = hint.Of(u.problem)
	}
	return link
}

func (u *uplink) hasJoined() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.joined
}

func (u *uplink) isUsable() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.usable && !u.leaving
}

func (u *uplink) isLeaving() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.leaving
}

// setState records the link's state, and logs it. The log counts a problem that repeats.
func (u *uplink) setState(linked bool, problem error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if linked && !u.linked {
		u.log.Info("relay linked", "server", u.relay.Server, "carrier", u.carrier)
	}
	if linked && (!u.linked || problem == nil) {
		logging.Resolved(u.log)
	}
	if problem != nil && linked {
		u.log.Warn("changes are pending at the relay", "problem", problem)
	} else if problem != nil {
		u.log.Warn("relay not linked; trying again", logging.Problem(problem)...)
	}
	u.linked = linked
	u.problem = problem
}

// dial opens a connection to one of the relay's two destinations for servers.
func (u *uplink) dial(ctx context.Context, destination target.Target) (*carrier.Conn, error) {
	return vless.Dial(ctx, u.dialer, u.relay.DialEndpoint(), u.relay.UUID, destination)
}

var errUnknownServer = errors.New("the relay does not know this server: it was revoked there, or given a newer code")

// run links, and links again, until ctx ends. The sessions that it brings last until life ends.
func (u *uplink) run(ctx, life context.Context) {
	var backoff wait.Backoff
	for {
		start := time.Now()
		err := u.linkOnce(ctx, life)
		if ctx.Err() != nil {
			return
		}
		if u.isLeaving() {
			u.setState(false, nil)
			return
		}
		_, turnedDown := errors.AsType[*tunnel.RefusedError](err)
		if errors.Is(err, vless.Refused) {
			turnedDown = true
			err = errUnknownServer
		}
		if turnedDown && !u.hasJoined() {
			u.giveUp(life, err)
			return
		}
		u.setState(false, err)
		if turnedDown {
			u.closeDirectPaths()
		}

		if time.Since(start) > keepalive.Timeout { // The link had worked, so the next try comes soon.
			backoff = wait.Backoff{}
		}
		if turnedDown { // Only the relay's operator can change that.
			wait.Sleep(ctx, keepalive.Timeout)
		}
		wait.Sleep(ctx, duplicateDelay(err))
		if !backoff.Wait(ctx) {
			return
		}
	}
}

// giveUp forgets a relay that has turned the code down. The server stops if it was started for that join, or has
// no other relay.
func (u *uplink) giveUp(life context.Context, why error) {
	s := u.server
	why = fmt.Errorf("join the relay at %s: %w", u.relay.Address, why)
	u.mu.Lock()
	u.problem = why
	u.mu.Unlock()
	if err := u.forget(life); err != nil {
		why = errors.Join(why, err)
	}
	close(u.settled)

	if u.relay.UUID == s.joinUUID || len(s.currentUplinks()) == 0 {
		s.fail(hint.Wrap(why, "make a new code on the relay with: tw create server NAME"))
		return
	}
	u.log.Error("relay not joined", "problem", why)
}

func (u *uplink) forget(life context.Context) error {
	if err := u.server.dir.DB.DeleteRelay(life, u.relay.ID); err != nil {
		return err
	}
	return u.server.relink(life)
}

// linkOnce runs one control link to its end, and returns why it has ended.
func (u *uplink) linkOnce(ctx, life context.Context) error {
	handshake, cancel := context.WithTimeoutCause(ctx, keepalive.Timeout, tunnel.ErrSlow)
	defer cancel()
	conn, err := u.dial(handshake, relaylink.ControlTarget)
	if err != nil {
		return err
	}
	watched := keepalive.Watch(conn)
	link, err := tunnel.LogIn(handshake, watched, u.relay.Secret, u.relay.HostKey, u.server.hostKey)
	if err != nil {
		return err
	}

	defer u.setDuplicates(nil)
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, endLink := context.WithCancel(ctx)
	defer endLink()
	context.AfterFunc(ctx, func() { link.Close() })
	tasks.Go(link.RejectChannels)
	tasks.Go(func() { u.serveRequests(ctx, life, link.Requests) })

	var hello relaylink.Hello
	err = netio.RunHandshake(handshake, watched, func() (err error) {
		hello, err = u.greet(link)
		return err
	})
	if err != nil {
		return err
	}
	u.recordFeatures(ctx, hello)
	if err := u.recordJoin(life); err != nil {
		return err
	}
	u.mu.Lock()
	u.conn = link
	u.carrier = conn.Kind
	u.knowsP2P = hello.P2P
	u.relayCerts = certificates{reported: hello.Certificate, forStrangers: hello.Console || hello.HTTPDoor}
	u.mu.Unlock()

	tasks.Go(func() { u.runRounds(ctx, link, hello) })
	tasks.Go(func() { u.sendProviderKeys(ctx, link) })
	tasks.Go(func() { u.sendSites(ctx, link) })
	tasks.Go(func() { u.watchCertificate(ctx) })
	if u.server.settings.P2P {
		tasks.Go(func() { u.watchAdmissions(ctx, link) })
	}
	start := time.Now()
	err = watched.Run(link, keepalive.LinkInterval(conn))
	return u.claim.explainLoss(link, time.Since(start), err)
}

// greet asks for the link, compares versions with the relay, and returns its answer.
func (u *uplink) greet(conn ssh.Conn) (relaylink.Hello, error) {
	payload, err := json.Marshal(u.claim.hello())
	if err != nil {
		return relaylink.Hello{}, err
	}
	accepted, answer, err := conn.SendRequest(relaylink.RequestHello, true, payload)
	if err != nil {
		return relaylink.Hello{}, fmt.Errorf("greet the relay: %w", err)
	}
	var hello relaylink.Hello
	err = json.Unmarshal(answer, &hello)
	if err == nil && !accepted && hello.Holder != nil {
		u.claim.standby = true
		return relaylink.Hello{}, hint.Wrap(&relaylink.DuplicateError{Holder: *hello.Holder}, ipc.DuplicateHint)
	}
	if err != nil || !accepted || hello.Version > relaylink.Version {
		return relaylink.Hello{}, errors.New("the relay runs a newer version of tw: upgrade tw on this machine")
	}
	u.claim.latest = conn.SessionID()
	u.claim.standby = false
	return hello, nil
}

// takeReport records what the relay has to tell this server's operator.
func (u *uplink) takeReport(payload []byte) {
	var report relaylink.Report
	if err := json.Unmarshal(payload, &report); err != nil {
		return
	}
	u.setDuplicates(report.Duplicates)
	u.setReportedCertificate(report.Certificate)
}

// recordFeatures records which doors the relay has open, and whether it serves the console.
func (u *uplink) recordFeatures(ctx context.Context, hello relaylink.Hello) {
	dir := u.server.dir
	features := serverdb.Features{
		GatewayPort: hello.GatewayPort & math.MaxUint16,
		HTTPDoor:    hello.HTTPDoor,
		Console:     hello.Console,
		SelfSigned:  hello.SelfSigned && u.dialer.Certificate() == nil, // A front shows a certificate of its own.
	}
	change, err := dir.Relays.RecordFeatures(ctx, u.relay.ID, features)
	if err != nil {
		u.log.Warn("the relay's doors are not recorded", "problem", err)
	}
	if change != "" {
		u.log.Warn("the relay has changed what it offers", "change", change, "console_links", dir.Settings.Get().ConsoleLinks)
	}
}

// recordJoin notes, at the first link, that the relay has taken the code.
func (u *uplink) recordJoin(life context.Context) error {
	if u.hasJoined() {
		return nil
	}
	if err := u.server.dir.Relays.Joined(life, u.relay); err != nil {
		return err
	}
	u.mu.Lock()
	u.joined = true
	u.mu.Unlock()
	return u.server.relink(life)
}
