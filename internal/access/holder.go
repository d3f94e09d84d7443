package access

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// ErrNoUser says that nothing goes by a name.
var ErrNoUser = errors.New("there is no user")

// A holder is all that goes by one name, in the database, the key file and the rosters.
type holder struct {
	name       string
	row        *serverdb.User // nil for what was added by hand, or is revoked
	entries    []*authkeys.Entry
	placements []serverdb.Placement
	invite     *serverdb.Invite // if one is open
}

func (a *Access) find(ctx context.Context, file *authkeys.File, name string) (*holder, error) {
	h, key := &holder{name: name}, ""
	row, err := a.db.User(ctx, name)
	if err != nil && !errors.Is(err, serverdb.ErrNotFound) {
		return nil, err
	}
	if err == nil && row.State != serverdb.Making {
		h.name, h.row, key = row.Name, &row, row.Key
	}
	if name != "" {
		h.entries = linesOf(file, name, key)
	}
	if h.placements, err = a.db.PlacementsOf(ctx, name); err != nil {
		return nil, err
	}
	if invites, err := a.db.OpenInvites(ctx, h.name); err != nil {
		return nil, err
	} else if len(invites) > 0 && h.row != nil {
		h.invite = &invites[0]
	}
	if h.row == nil && len(h.entries) == 0 && len(h.placements) == 0 {
		return nil, hint.Wrap(fmt.Errorf("%w %q", ErrNoUser, name), "see who exists with: tw list users")
	}
	return h, nil
}

// findMade is like find, but only for a user that tw made. verb says what was asked.
func (e *edit) findMade(ctx context.Context, name, verb string) (*holder, error) {
	h, err := e.find(ctx, e.file, name)
	if err != nil || h.row != nil {
		return h, cmp.Or(err, h.notALease())
	}
	if !h.byHand() {
		return nil, hint.Wrap(fmt.Errorf("%w %q: it is revoked", ErrNoUser, name), "make it anew with: tw create user")
	}
	return nil, hint.Wrap(hint.Misuse(fmt.Errorf("%q was added by hand, so tw cannot %s it", name, verb)),
		"revoke it, and make a user with: tw create user")
}

func (h *holder) isLease() bool { return h != nil && h.row != nil && h.row.Lease != "" }

// notALease keeps the commands for users from changing a lease behind its record's back.
func (h *holder) notALease() error {
	if !h.isLease() {
		return nil
	}
	return hint.Misuse(hint.New(h.name+" is a lease, whose terms are fixed", "use tw extend lease, or tw revoke lease"))
}

// uuid returns the one with which the user comes now: an invite's until a key is enrolled. It is zero if none.
func (h *holder) uuid() cred.UUID {
	switch {
	case h.row == nil || h.row.State != serverdb.Active:
	case !h.row.Ends.IsZero() && !time.Now().Before(h.row.Ends):
	case h.row.Proof != serverdb.ByInvite:
		return h.row.UUID
	case h.invite != nil:
		return h.invite.UUID
	}
	return cred.UUID{}
}

// wants reports whether id belongs on the rosters. An invite's does until the enrolment is acknowledged.
func (h *holder) wants(id cred.UUID) bool {
	return h.uuid() != cred.UUID{} && (id == h.uuid() || h.invite != nil && id == h.invite.UUID)
}

// byHand reports whether a holder with no row has any access.
func (h *holder) byHand() bool {
	return len(h.entries) > 0 || slices.ContainsFunc(h.placements, func(p serverdb.Placement) bool { return p.State == serverdb.Manual })
}

// lines returns the holder's entries in the key file, or if there are none, those that resuming would put back.
func (h *holder) lines() []*authkeys.Entry {
	if len(h.entries) > 0 || h.row == nil {
		return h.entries
	}
	return authkeys.Parse([]byte(h.row.Lines)).Entries()
}

func joinLines(lines []string) string { return strings.Join(lines, "\n") }
