package accesstest

import (
	"maps"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/access/rostersync"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// A Relay is a joined relay's roster, in memory.
type Relay struct {
	ID       int64
	Roster   map[cred.UUID]string // Roster has the name of each UUID. Changing it is what the relay's operator does.
	Digests  map[cred.UUID]string // Digests has what the server has sent of each user's rights.
	Restored bool                 // Restored says that the roster comes from a backup.

	server *Server
	link   rostersync.Digests
}

// JoinRelay records a relay as joined, and returns its empty roster.
func (s *Server) JoinRelay(address string) *Relay {
	return s.AddRelay(serverdb.Relay{Route: relayaddr.Route{Endpoint: relayaddr.Endpoint{Address: address}}})
}

// AddRelay is [Server.JoinRelay] for a given record.
func (s *Server) AddRelay(record serverdb.Relay) *Relay {
	record.Joined = true
	record.Server = "office"
	record.UUID = cred.NewUUID()
	twtest.Check(s.t, s.DB().PutRelay(s.t.Context(), record))
	stored := twtest.Must(s.DB().RelayWithUUID(s.t.Context(), record.UUID))
	return &Relay{ID: stored.ID, Roster: make(map[cred.UUID]string), Digests: make(map[cred.UUID]string), server: s}
}

// Open records which of its features the relay has open.
func (r *Relay) Open(features serverdb.Features) {
	s := r.server
	twtest.Check(s.t, s.DB().PutFeatures(s.t.Context(), r.ID, features))
}

// Plan returns the change that the server would send now.
func (r *Relay) Plan() relaylink.Change {
	s := r.server
	change := twtest.Must(rostersync.Plan(s.t.Context(), s.Registry, r.ID))
	twtest.Check(s.t, r.link.Plan(s.t.Context(), s.Registry, &change))
	return change
}

// Answer makes a change to the roster, and returns the relay's full answer.
func (r *Relay) Answer(change relaylink.Change) relaylink.Roster {
	for _, entry := range change.Add {
		r.Roster[entry.UUID] = entry.Name
	}
	for _, entry := range slices.Concat(change.Add, change.Rights) {
		r.Digests[entry.UUID] = entry.Rights
	}
	for _, id := range change.Drop {
		delete(r.Roster, id)
		delete(r.Digests, id)
	}
	answer := relaylink.Roster{Restored: r.Restored}
	for id, name := range r.Roster {
		answer.Entries = append(answer.Entries, relaylink.Entry{UUID: id, Name: name, Rights: r.Digests[id]})
	}
	return answer
}

// Confirm hands the server an answer to change.
func (r *Relay) Confirm(change relaylink.Change, answer relaylink.Roster) (rostersync.Losses, error) {
	s := r.server
	r.link.Confirm(change, answer)
	return rostersync.Confirm(s.t.Context(), s.Registry, r.ID, change, answer)
}

// Sync runs one whole round.
func (r *Relay) Sync() rostersync.Losses {
	change := r.Plan()
	return twtest.Must(r.Confirm(change, r.Answer(change)))
}

// Names lists the names on the roster in order, with blanks between them.
func (r *Relay) Names() string {
	return strings.Join(slices.Sorted(maps.Values(r.Roster)), " ")
}
