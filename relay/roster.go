package relay

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/netio/keepalive"
	"github.com/tw-tunnel/tw/internal/text/names"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

// A serverView is what a server knows of its part of the roster: its entries, by UUID.
type serverView map[cred.UUID]relaylink.Entry

// serveRosterChanges takes a server's changes to the roster one at a time, until its link ends.
func (r *Relay) serveRosterChanges(ctx context.Context, s stream, link *serverLink, channels <-chan ssh.NewChannel) {
	view := make(serverView)
	for offer := range channels {
		if offer.ChannelType() != relaylink.ChannelRoster {
			_ = offer.Reject(ssh.UnknownChannelType, "")
			continue
		}
		if !link.accepted.Load() {
			_ = offer.Reject(ssh.Prohibited, "no hello has been accepted")
			continue
		}
		r.serveRosterChange(ctx, s, offer, view)
	}
}

// serveRosterChange applies one change, and answers with the server's part of the roster.
func (r *Relay) serveRosterChange(ctx context.Context, s stream, offer ssh.NewChannel, view serverView) {
	ch, requests, err := offer.Accept()
	if err != nil {
		return
	}
	peerClosed := tunnel.NewChannel(ch, requests, func() error { return nil }).Gone()
	defer func() {
		ch.Close()
		// The channel holds memory until the server has closed it too.
		select {
		case <-peerClosed:
		case <-time.After(keepalive.Timeout):
			s.Close()
		}
	}()

	var change relaylink.Change
	if err := json.NewDecoder(io.LimitReader(ch, relaylink.MaxMessage)).Decode(&change); err != nil {
		return
	}
	answer, err := r.changeRoster(ctx, s.admission, change, view)
	if err != nil {
		r.log.Warn("roster not changed", "server", s.admission.server, "problem", err)
		r.forgetRights(s.admission.server) // The change may have been meant to narrow them.
		answer = relaylink.Roster{Error: "the relay cannot change its roster; its log says why"}
	}
	_ = json.NewEncoder(ch).Encode(answer) // If it is lost, the server asks again.
}

// changeRoster saves a change from the server with admission a, puts it in force, and returns the answer.
func (r *Relay) changeRoster(
	ctx context.Context, a admission, change relaylink.Change, view serverView,
) (relaylink.Roster, error) {
	restored, err := r.folder.Restored(ctx, a.uuid, change.Brief)
	if err != nil {
		return relaylink.Roster{}, err
	}
	for _, entry := range change.Add {
		if err := names.CheckUser(entry.Name); err != nil {
			return relaylink.Roster{}, errors.New("the server sent a malformed name")
		}
	}
	if err := r.folder.ChangeRoster(ctx, a.uuid, change); err != nil {
		return relaylink.Roster{}, err
	}
	if err := r.reloadFor(ctx, a.server); err != nil {
		return relaylink.Roster{}, err
	}
	if err := r.setRights(a.server, slices.Concat(change.Add, change.Rights)); err != nil {
		return relaylink.Roster{}, err
	}

	entries, err := r.certainUsersOf(a.server)
	if err != nil {
		return relaylink.Roster{}, err
	}
	for i := range entries {
		entries[i].Rights = r.rights.Get(entries[i].UUID)
	}
	view.apply(change)
	if change.Brief && view.matches(entries) { // The server can work the entries out.
		return relaylink.Roster{Exact: true, Restored: restored}, nil
	}
	clear(view)
	view.add(entries)
	return relaylink.Roster{Entries: entries, Restored: restored}, nil
}

// certainUsersOf is usersOf, but fails if users may be missing only by a mishap, since the server suspends those.
func (r *Relay) certainUsersOf(server string) ([]relaylink.Entry, error) {
	r.reloadMu.Lock()
	defer r.reloadMu.Unlock()
	if r.loaded.rosterErr != nil {
		return nil, r.loaded.rosterErr
	}
	if err := r.loaded.state.CheckTag(r.loaded.roster, server); err != nil {
		return nil, err
	}
	return r.usersOf(server), nil
}

// setRights records the rights of those entries that are in force for the server.
func (r *Relay) setRights(server string, entries []relaylink.Entry) error {
	r.reloadMu.Lock() // An entry must not be removed between the check and the write.
	defer r.reloadMu.Unlock()
	values := make(map[cred.UUID]string, len(entries))
	for _, entry := range entries {
		if len(entry.Rights) > relaylink.MaxRights {
			entry.Rights = ""
		}
		if r.serverOf(entry.UUID) == server {
			values[entry.UUID] = entry.Rights
		}
	}
	return r.rights.Set(values)
}

// serveDropped tells a server which of some UUIDs are not admitted to it now.
func (r *Relay) serveDropped(server string, req *ssh.Request) {
	var ids []cred.UUID
	if err := json.Unmarshal(req.Payload, &ids); err != nil {
		_ = req.Reply(false, nil)
		return
	}
	dropped := slices.DeleteFunc(ids, func(id cred.UUID) bool { return r.serverOf(id) == server })
	answer, _ := json.Marshal(dropped) // UUIDs can be marshalled.
	_ = req.Reply(true, answer)
}

// forgetRights forgets the rights of all of a server's users.
func (r *Relay) forgetRights(server string) {
	r.logRightsError(r.rights.Forget(func(id cred.UUID) bool { return r.serverOf(id) == server }))
}

// logRightsError logs an error of r.rights, if there is one.
func (r *Relay) logRightsError(err error) {
	if err != nil {
		r.log.Error("the record of users' rights is out of date, and cannot be removed", "problem", err)
	}
}

func (v serverView) apply(change relaylink.Change) {
	for _, id := range change.Drop {
		delete(v, id)
	}
	v.add(change.Add)
	for _, update := range change.Rights {
		if entry, ok := v[update.UUID]; ok {
			entry.Rights = update.Rights
			v[update.UUID] = entry
		}
	}
}

func (v serverView) add(entries []relaylink.Entry) {
	for _, entry := range entries {
		v[entry.UUID] = entry
	}
}

// matches reports whether the view has just these entries.
func (v serverView) matches(entries []relaylink.Entry) bool {
	if len(entries) != len(v) {
		return false
	}
	for _, entry := range entries {
		if v[entry.UUID] != entry {
			return false
		}
	}
	return true
}
