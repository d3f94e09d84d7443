package relaydir

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/filewatch"
	"github.com/tw-tunnel/tw/internal/state/roster"
	"github.com/tw-tunnel/tw/internal/state/safefile"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

// ErrNoRoster says that the roster's file is missing. That admits nobody, but is not the removal of anyone.
var ErrNoRoster = errors.New("the roster is missing, so nobody is admitted")

// A parsedRoster is a roster with the text that it stands for.
type parsedRoster struct {
	text   []byte
	roster *roster.Roster
}

// lastParsed saves parsing a long roster again after each change: when it is written, applied and seen by the watch.
var lastParsed atomic.Pointer[parsedRoster]

// Roster reads the roster, which the caller must not change. Where there is no file, the error is fs.ErrNotExist.
func (f Folder) Roster() (*roster.Roster, error) {
	text, err := safefile.Read(f.RosterFile(), maxFileSize)
	if err != nil {
		return nil, err
	}
	if last := lastParsed.Load(); last != nil && bytes.Equal(last.text, text) {
		return last.roster, nil
	}
	r, err := roster.Parse(text)
	if err != nil {
		return nil, hint.Wrap(fmt.Errorf("%s: %w", f.RosterFile(), err), "fix the file")
	}
	lastParsed.Store(&parsedRoster{text: text, roster: r})
	return r, nil
}

func (f Folder) ensureRoster() error {
	_, err := f.Roster()
	if errors.Is(err, fs.ErrNotExist) {
		return safefile.Replace(f.RosterFile(), roster.New().Marshal())
	}
	return err
}

// SettledRoster is like Roster, but a file that stays missing for [filewatch.Debounce] is [ErrNoRoster].
// It blocks for that long, since an editor may be in the middle of replacing the file.
func (f Folder) SettledRoster() (*roster.Roster, error) {
	deadline := time.Now().Add(filewatch.Debounce)
	for {
		r, err := f.Roster()
		if !errors.Is(err, fs.ErrNotExist) {
			return r, err
		}
		if time.Now().After(deadline) {
			return nil, hint.Wrap(fmt.Errorf("%s: %w", f.RosterFile(), ErrNoRoster),
				`put it back; if it is lost for good, write {"inbounds": []} there, and use tw resume user on each server`)
		}
		time.Sleep(filewatch.Debounce / 10)
	}
}

// ChangeRoster applies a change from the server with that UUID, unless it has been revoked meanwhile.
func (f Folder) ChangeRoster(ctx context.Context, id cred.UUID, change relaylink.Change) error {
	unlock, err := f.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	state, err := f.State()
	if err != nil {
		return err
	}
	server := state.byUUID(id)
	if server == nil {
		return errors.New("the server is revoked")
	}
	var tagErr error
	err = f.editRoster(func(r *roster.Roster) bool {
		tagErr = state.CheckTag(r, server.Name)
		return tagErr == nil && r.Apply(server.Name, change)
	})
	return cmp.Or(err, tagErr)
}

// CheckTag fails if a server has no inbound while some clients stand under a tag that is no server's. Its tag is then
// likely mistyped, and to tell it that it has no users would have it suspend them all.
func (s *State) CheckTag(r *roster.Roster, server string) error {
	if r.HasInbound(server) || !r.HasStrayClients(s.knows) {
		return nil
	}
	return fmt.Errorf("no inbound has the tag %q, and one has a tag that is no server's: correct or delete that one", server)
}

// ExpireRoster removes the entries that have expired.
func (f Folder) ExpireRoster(ctx context.Context) error {
	unlock, err := f.lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	return f.editRoster(func(r *roster.Roster) bool { return r.Expire(time.Now()) })
}

// editRoster saves the roster if edit reports a change. The caller holds the lock.
func (f Folder) editRoster(edit func(*roster.Roster) bool) error {
	before, err := f.SettledRoster()
	if err != nil {
		return err
	}
	r := before.Clone()
	if !edit(r) {
		return nil
	}
	text := r.Marshal()
	if len(text) > maxFileSize/2 && len(text) > len(before.Marshal()) {
		return errors.New("the roster is full")
	}
	lastParsed.Store(&parsedRoster{text: text, roster: r})
	return safefile.Replace(f.RosterFile(), text)
}
