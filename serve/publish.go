package serve

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/config"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// This file tells the relays which applications are published, and the operator what keeps one from working.

// A site is a published application at one relay.
type site struct {
	service string
	origin  url.URL
}

func (s site) host() string { return s.origin.Hostname() }

// sites returns what settings publish at this relay, whether or not the relay agrees.
func (u *uplink) sites(settings config.Settings) []site {
	host, port, _ := net.SplitHostPort(u.relay.Address) // The address was checked at the join.
	var sites []site
	for _, name := range slices.Compact(slices.Sorted(slices.Values(settings.Publish))) {
		if settings.IsPublished(name) {
			address := net.JoinHostPort(target.CanonicalHost(name+"."+host), port)
			origin := url.URL{Scheme: "https", Host: strings.TrimSuffix(address, ":443")}
			sites = append(sites, site{service: name, origin: origin})
		}
	}
	return sites
}

// A publishAnswer is what a relay has last said of the sites.
type publishAnswer struct {
	tooOld   bool
	verdicts map[string]relaylink.Verdict
}

// sendSites gives the relay the published hosts, at first and after each edit of the settings, until ctx ends.
func (u *uplink) sendSites(ctx context.Context, conn ssh.Conn) {
	for {
		var hosts []string
		for _, site := range u.sites(u.server.dir.Settings.Get()) {
			hosts = append(hosts, site.host())
		}
		payload, _ := json.Marshal(hosts) // A list of texts can be marshalled.
		known, reply, err := conn.SendRequest(relaylink.RequestPublish, true, payload)
		if err != nil {
			return
		}
		answer := &publishAnswer{tooOld: !known}
		_ = json.Unmarshal(reply, &answer.verdicts) // A host without a verdict is not served.
		u.published.Store(answer)
		u.server.webDoor.changed.Notify()

		select {
		case <-ctx.Done():
			return
		case <-u.sitesChanged:
		}
	}
}

// relayProblem says why the relay does not pass a site on, or returns nil if it does.
func (u *uplink) relayProblem(site site) error {
	answer := u.published.Load()
	relay := "relay " + u.relay.Name()
	open := "start that relay with: --web-door " + site.service + "=" + u.relay.Server
	if answer == nil {
		return errNotAsked
	}
	if answer.tooOld {
		return hint.New(relay+" is too old to publish applications", "upgrade tw there, and "+open)
	}
	switch answer.verdicts[site.host()] {
	case relaylink.Passed:
		return nil
	case relaylink.DoorShut:
		return hint.New(relay+" has the web door shut for it", open)
	case relaylink.Taken:
		return hint.New(relay+" gives that name to another server", "rename the service, or "+open)
	case relaylink.Reserved:
		return hint.New(relay+" answers under that name itself", "rename the service, or "+open)
	case relaylink.Elsewhere:
		return hint.New(relay+" does not have that host beneath its own name",
			"give the relay a DNS name as its address, and have this server use the same one")
	}
	return errNotAsked
}

var errNotAsked = errors.New("the relay has not been told of it yet")

// followPublished keeps the relays and the certificates in line with the settings, until ctx ends.
func (s *Server) followPublished(ctx context.Context) {
	defer s.webDoor.certs.close()
	s.watchFile(ctx, filepath.Join(s.dir.Path, config.File), func() {
		for _, u := range s.currentUplinks() {
			u.sitesChanged.Notify()
		}
	})
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.webDoor.changed:
		}
		settings := s.dir.Settings.Get()
		var hosts []string
		for _, u := range s.currentUplinks() {
			hosts = append(hosts, u.passedHosts(settings)...)
		}
		s.followCertificates(ctx, settings, hosts)
	}
}

// passedHosts returns the hosts that the relay passes on, and logs why it does not pass the others.
func (u *uplink) passedHosts(settings config.Settings) []string {
	var hosts []string
	for _, site := range u.sites(settings) {
		err := u.relayProblem(site)
		if err == nil {
			hosts = append(hosts, site.host())
		} else if !errors.Is(err, errNotAsked) {
			u.log.Warn("an application is not published", "service", site.service, "problem", err, "hint", hint.Of(err))
		}
	}
	return hosts
}

// publishedFor returns the URL of each published application that a key line grants, at the first relay that passes it on.
func (s *Server) publishedFor(entry *authkeys.Entry) map[string]string {
	urls := make(map[string]string)
	for _, u := range s.currentUplinks() {
		for _, site := range u.sites(s.dir.Settings.Get()) {
			isGranted := keyfile.Allows(entry, target.Target{Kind: target.Web, Host: site.service})
			if isGranted && urls[site.service] == "" && u.relayProblem(site) == nil {
				urls[site.service] = site.origin.String()
			}
		}
	}
	return urls
}

// addPublished adds the published applications to status, with a warning for each thing that is wrong with one.
func (s *Server) addPublished(status *ipc.Status) {
	settings := s.dir.Settings.Get()
	warn := func(what string, err error) {
		warning := ipc.Warning{Topic: ipc.TopicPublish, Problem: what + ": " + err.Error(), Hint: hint.Of(err)}
		status.Warnings = append(status.Warnings, warning)
	}
	for _, name := range settings.Publish {
		if !settings.IsPublished(name) {
			next := fmt.Sprintf(`name it under [services], as in: %s = "http://127.0.0.1:3000"`, name)
			next += "; or take it out of publish"
			if service, exists := settings.Services[name]; exists {
				next = fmt.Sprintf("only an http:// or https:// service can be published, and this is a %s one; "+
					"take %s out of publish", service.Kind, name)
			}
			warn(name+" is not published", hint.New("tw.toml has no web service of that name", next))
		}
	}
	_, signOnErr := s.dir.Provider()
	for _, u := range s.currentUplinks() {
		for _, site := range u.sites(settings) {
			problem := u.relayProblem(site)
			usable := false
			if problem == nil {
				usable, problem = s.webDoor.certs.check(site.host())
			}
			if problem != nil {
				warn(site.origin.String(), problem)
			}
			if signOnErr != nil {
				warn(site.origin.String(), signOnErr)
			}
			ready := usable && signOnErr == nil && u.status().Linked
			published := ipc.Publication{Service: site.service, URL: site.origin.String(), Ready: ready}
			status.Published = append(status.Published, published)
		}
	}
}
