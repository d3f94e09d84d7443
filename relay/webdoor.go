package relay

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/netio"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/door"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// The web door passes a connection for NAME.ADDRESS to a server, with its TLS unopened.

const (
	// maxHello bounds what is kept of a connection until its TLS name is known.
	maxHello = 32 << 10

	// maxWebWaiting bounds the visitors who can be ahead of a user in the queue for a server's connections.
	maxWebWaiting = 16
)

var (
	errLongHello = errors.New("the ClientHello is too long")
	errPassedOn  = errors.New("the connection was for the web door")
)

// A webDoor maps each name to the one server that may have it. The empty name stands for all others. Only the relay's
// operator fills it, so no server can get the name, and with it the cookies, of one that is offline.
type webDoor map[string]string

func parseWebDoor(s config.Relay) (webDoor, error) {
	if len(s.WebDoor) > 0 && s.PlainHTTP {
		return nil, hint.New("the web door passes TLS on, and a relay with --plain-http gets none",
			"have the web server in front pass TLS through, or leave out --web-door")
	}
	owners := make(webDoor)
	for _, setting := range s.WebDoor {
		name, server, hasName := strings.Cut(setting, "=")
		if !hasName {
			name = ""
			server = setting
		}
		if other := owners[name]; other != "" && other != server {
			err := fmt.Errorf("--web-door gives %s to both %s and %s", cmp.Or(name, "every name"), other, server)
			return nil, hint.Wrap(err, "give each name to one server, as in: --web-door wiki="+server)
		}
		owners[name] = server
	}
	return owners, nil
}

// ownerOf returns the server that may have the name, or "".
func (d webDoor) ownerOf(name string) string { return cmp.Or(d[name], d[""]) }

// nameIn returns the NAME of a host NAME.ADDRESS. It reports false for any other host.
func (r *Relay) nameIn(host string) (string, bool) {
	own, _, _ := net.SplitHostPort(r.state.Address) // The address was checked at the start.
	if _, err := netip.ParseAddr(own); err == nil {
		return "", false
	}
	name, ok := strings.CutSuffix(host, "."+own)
	return name, ok && config.CheckLabel(name) == nil
}

// verdictOn says whether a server may have a host.
func (r *Relay) verdictOn(server, host string) relaylink.Verdict {
	name, ok := r.nameIn(host)
	owner := r.settings.webDoor.ownerOf(name)
	switch {
	case len(r.settings.webDoor) == 0:
		return relaylink.DoorShut
	case !ok:
		return relaylink.Elsewhere
	case owner == "":
		return relaylink.DoorShut
	case owner != server:
		return relaylink.Taken
	case r.settings.webDoor[name] == "" && r.isOwnName(name, host):
		return relaylink.Reserved
	}
	return relaylink.Passed
}

// isOwnName reports whether visitors would expect the relay itself at a host. A server gets such a one only by its name.
func (r *Relay) isOwnName(name, host string) bool {
	if name == "www" {
		return true
	}
	isHost := func(listed string) bool { return strings.EqualFold(listed, host) }
	return r.certFiles != nil && slices.ContainsFunc(r.certFiles.Current().Leaf.DNSNames, isHost)
}

// servePublish replaces the hosts that are passed to a server.
func (r *Relay) servePublish(link *serverLink, req *ssh.Request) {
	var hosts []string
	if err := json.Unmarshal(req.Payload, &hosts); err != nil {
		_ = req.Reply(false, nil)
		return
	}
	verdicts := make(map[string]relaylink.Verdict)
	var passed []string
	for _, host := range hosts[:min(len(hosts), relaylink.MaxPublished)] {
		verdicts[host] = r.verdictOn(link.server, host)
		if verdicts[host] == relaylink.Passed {
			passed = append(passed, host)
		}
	}
	link.published.Store(&passed)
	answer, _ := json.Marshal(verdicts) // A map of texts can be marshalled.
	_ = req.Reply(true, answer)
}

// publisherOf returns the link of the server that has a host now, or nil. isDoors reports whether the host belongs to the web
// door, as one that was given by its name does even while its server is offline.
func (r *Relay) publisherOf(host string) (link *serverLink, isDoors bool) {
	host = target.CanonicalHost(host)
	name, ok := r.nameIn(host)
	if !ok {
		return nil, false
	}
	link = r.linkOf(r.settings.webDoor.ownerOf(name))
	if link != nil && link.publishes(host) {
		return link, true
	}
	return nil, r.settings.webDoor[name] != ""
}

func (l *serverLink) publishes(host string) bool {
	hosts := l.published.Load()
	return hosts != nil && slices.Contains(*hosts, host)
}

// A recording is all that has been read from a connection.
type recording struct{ bytes []byte }

// add reports false once the recording is too long.
func (r *recording) add(p []byte) bool {
	r.bytes = append(r.bytes, p...)
	return len(r.bytes) <= maxHello
}

// tlsConfigFor returns the TLS configuration of a new connection. With the web door open, crypto/tls reads the ClientHello,
// in however many pieces, and for a published host the handshake goes no further: the server gets the same bytes.
func (r *Relay) tlsConfigFor(ctx context.Context, front *frontConn) *tls.Config {
	if len(r.settings.webDoor) == 0 {
		return r.tls
	}
	front.hello = new(recording)
	choose := func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		early := front.hello.bytes
		front.hello = nil
		link, isDoors := r.publisherOf(hello.ServerName)
		if !isDoors {
			return r.tls, nil
		}
		defer front.Close()
		if link != nil {
			r.passOn(ctx, link, front, early)
		}
		return nil, errPassedOn
	}
	return &tls.Config{GetConfigForClient: choose, SessionTicketsDisabled: true}
}

// passOn joins a connection, of which early has been read, to a server. It returns when either has ended.
func (r *Relay) passOn(ctx context.Context, link *serverLink, front *frontConn, early []byte) {
	stop := context.AfterFunc(ctx, func() { front.Close() })
	defer stop()
	from := parseAddress(front.RemoteAddr().String())
	select {
	case link.webTurns <- struct{}{}:
	case <-time.After(keepalive.Timeout):
		r.logLimit(from, "too many visitors wait at the web door")
		return
	case <-ctx.Done():
		return
	}
	endTurn := sync.OnceFunc(func() { <-link.webTurns })
	defer endTurn()
	if err := front.SetDeadline(time.Time{}); err != nil { // It has had to give way while it waited.
		return
	}
	r.pair(ctx, link, relaylink.Assignment{From: from, Door: door.Web}, func(server net.Conn) {
		endTurn()
		front.slot.Load().Finish() // The server times the visitor until they have shown who they are.
		netio.SpliceSparingly(netio.Unread(front, early), server)
	})
}

// refuseMisdirected answers a request for a host of the web door, and reports whether it has. A browser sends one on its
// connection to the relay if the relay's certificate covers that host, and after this answer opens another.
func (r *Relay) refuseMisdirected(w http.ResponseWriter, req *http.Request) bool {
	if len(r.settings.webDoor) == 0 {
		return false
	}
	address := url.URL{Host: req.Host}
	_, isDoors := r.publisherOf(address.Hostname())
	if isDoors {
		w.WriteHeader(http.StatusMisdirectedRequest)
	}
	return isDoors
}
