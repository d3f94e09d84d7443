package rostersync_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/restore"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
)

func atRelay(s *accesstest.Server, name string) access.LayerState { return s.Show(name).Relays[0].UUID }

func TestALostAnswerIsHarmless(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	s.AddUser("bob")
	s.Relay.Answer(s.Relay.Plan())
	accesstest.Equal(t, "ann", atRelay(s, "ann"), access.LayerAdding)

	twtest.Must(s.Revoke(t.Context(), "bob"))
	accesstest.Equal(t, "suspended", len(s.Relay.Sync().Suspended), 0)
	accesstest.Equal(t, "roster", s.Relay.Names(), "ann")
	accesstest.Equal(t, "ann", atRelay(s, "ann"), access.LayerPresent)

	// A drop whose answer is lost does not pass for a removal by the relay's operator.
	twtest.Must(s.Suspend(t.Context(), "ann"))
	s.Relay.Answer(s.Relay.Plan())
	twtest.Must(s.Resume(t.Context(), "ann"))
	accesstest.Equal(t, "suspended", len(s.Relay.Sync().Suspended), 0)
	accesstest.Equal(t, "roster", s.Relay.Names(), "ann")
}

func TestAnExactAnswerConfirmsOnlyItsChange(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	bob := s.AddUser("bob")
	s.Relay.Sync()
	twtest.Must(s.Revoke(t.Context(), "bob"))
	s.AddUser("cy")

	change := s.Relay.Plan()
	twtest.Must(s.Revoke(t.Context(), "ann"))
	losses := twtest.Must(s.Relay.Confirm(change, relaylink.Roster{Exact: true}))
	accesstest.Equal(t, "lost", fmt.Sprint(losses.UUIDs), fmt.Sprint([]cred.UUID{bob.UUID}))
	accesstest.Equal(t, "cy", atRelay(s, "cy"), access.LayerPresent)
	accesstest.Equal(t, "ann", atRelay(s, "ann"), access.LayerRemoving)
}

func TestARemovalAtOneRelayEndsAccessEverywhere(t *testing.T) {
	s := accesstest.New(t)
	second := s.JoinRelay("second.example:443")
	s.AddUser("ann")
	l, _ := s.AddLease(accesstest.Request("vendor", "1h"))
	s.Relay.Sync()
	second.Sync()
	s.Events()

	clear(s.Relay.Roster)
	losses := s.Relay.Sync()
	accesstest.Equal(t, "suspended", fmt.Sprint(slices.Sorted(slices.Values(losses.Suspended))), "[ann vendor]")
	accesstest.Equal(t, "changed keys", len(losses.Changed.Fingerprints), 2)
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	accesstest.Equal(t, "state", s.Show("ann").State, access.StateRemoved)
	accesstest.Equal(t, "ended by", twtest.Must(s.Leases.Get(t.Context(), l.ID)).EndedBy, serverdb.LeaseRevoked)
	accesstest.Equal(t, "actor", s.Events()[1].Actor, "a relay's operator")
	second.Sync()
	accesstest.Equal(t, "the second roster", second.Names(), "")
}

func TestARemovalIsNotForgottenWhenAStepFails(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	s.Relay.Sync()
	repair := s.Fail("UPDATE ON users")
	clear(s.Relay.Roster)
	losses, err := s.Relay.Confirm(s.Relay.Plan(), relaylink.Roster{})
	accesstest.Fails(t, err, accesstest.Injected)
	accesstest.Equal(t, "lost UUIDs", len(losses.UUIDs), 1)

	repair()
	s.Relay.Sync()
	accesstest.Equal(t, "state", s.Show("ann").State, access.StateRemoved)
}

func TestLosingAnOldUUIDSuspendsNobody(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	s.Relay.Sync()
	change := s.Relay.Plan()
	twtest.Must(s.Rotate(t.Context(), "ann", access.Credential{}, accesstest.Discard))
	twtest.Must(s.Relay.Confirm(change, relaylink.Roster{}))
	accesstest.Equal(t, "state", s.Show("ann").State, access.StateActive)
}

func TestUUIDsAddedByHandStay(t *testing.T) {
	s := accesstest.New(t)
	id := cred.NewUUID()
	for _, name := range []string{"ann", "renamed"} {
		s.Relay.Roster[id] = name + "@tw"
		s.Relay.Sync()
		accesstest.Equal(t, "by hand", s.Show(name).ByHand, true)
		accesstest.Equal(t, name, atRelay(s, name), access.LayerPresent)
		accesstest.Equal(t, "UUIDs to drop", len(s.Relay.Plan().Drop), 0)
	}
}

func TestARestoredRelayIsOverruled(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("revoked")
	s.Relay.Sync()
	backup := maps.Clone(s.Relay.Roster)
	twtest.Must(s.Revoke(t.Context(), "revoked"))
	s.AddUser("newer")
	s.Relay.Sync()

	s.Relay.Roster = backup
	s.Relay.Restored = true
	accesstest.Equal(t, "suspended", len(s.Relay.Sync().Suspended), 0)
	s.Relay.Restored = false
	s.Relay.Sync()
	accesstest.Equal(t, "roster", s.Relay.Names(), "newer")
}

func TestARelayIsToldWhenALeaseEnds(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	_, b := s.AddLease(accesstest.Request("Vendor", "1h"))
	s.Advance(time.Minute)
	want := []relaylink.Expiry{{UUID: b.UUID, After: 59*time.Minute + 500*time.Millisecond}}
	accesstest.Equal(t, "ends", fmt.Sprint(s.Relay.Plan().Expiries), fmt.Sprint(want))
}

func TestAnInvitesRecordOutlastsItsUUID(t *testing.T) {
	s := accesstest.New(t)
	invite := s.Add(accesstest.Grant("ann", access.Invite)).Invite
	s.Relay.Sync()
	accesstest.Equal(t, "next expiry", twtest.Must(s.DB().NextRosterExpiry(t.Context())), s.Now().Add(time.Hour))
	twtest.Check(t, s.CloseInvite(t.Context(), invite.UUID))
	for _, known := range []bool{true, false} {
		twtest.Check(t, s.DB().PruneInvites(t.Context()))
		accesstest.Equal(t, "known as an invite", twtest.Must(s.IsInvite(t.Context(), invite.UUID)), known)
		s.Relay.Sync()
	}
}

func TestAnInviteOutlastsAJumpOfTheClock(t *testing.T) {
	const jump = 40 * 365 * 24 * time.Hour
	s := accesstest.New(t)
	s.Add(accesstest.Grant("ann", access.Invite))
	s.Relay.Sync()
	s.Advance(jump)
	s.Relay.Sync()
	accesstest.Equal(t, "roster", s.Relay.Names(), "")
	twtest.Check(t, s.DB().PruneInvites(t.Context()))

	s.Advance(-jump)
	s.Relay.Sync()
	accesstest.Equal(t, "roster", s.Relay.Names(), "ann")
	accesstest.Equal(t, "state", s.Show("ann").State, access.StateInvited)
}

// TestUserAgreesWithPlan checks that operators are shown as pending just what the relay is then sent.
func TestUserAgreesWithPlan(t *testing.T) {
	ctx := t.Context()
	credentials := map[string]func(*accesstest.Server){
		"key":         func(s *accesstest.Server) { s.AddUser("ann") },
		"certificate": func(s *accesstest.Server) { s.Add(accesstest.Grant("ann", access.Certificate)) },
		"invite":      func(s *accesstest.Server) { s.Add(accesstest.Grant("ann", access.Invite)) },
		"enrolled": func(s *accesstest.Server) {
			invite := s.Add(accesstest.Grant("ann", access.Invite)).Invite
			twtest.Must(s.Enrol(ctx, invite.UUID, invite.Secret, accesstest.NewKey()))
		},
		"sign-on": func(s *accesstest.Server) {
			g := accesstest.Grant("ann", access.OwnKey)
			g.Kind = serverdb.SignedOn
			g.Subject = "subject"
			g.Expires = s.Now().Add(time.Hour)
			s.Add(g)
		},
	}
	// How many UUIDs stay on the roster is spelled out, so that the two cannot agree on a wrong rule.
	type listed map[string]int
	states := map[string]struct {
		enter func(*accesstest.Server)
		want  listed
	}{
		"active": {
			enter: func(*accesstest.Server) {},
			want:  listed{"key": 1, "certificate": 1, "invite": 1, "enrolled": 2, "sign-on": 1},
		},
		"a day later": {
			enter: func(s *accesstest.Server) { s.Advance(24 * time.Hour) },
			want:  listed{"key": 1, "certificate": 1, "enrolled": 1},
		},
		"rotated": {
			enter: func(s *accesstest.Server) { twtest.Must(s.Rotate(ctx, "ann", access.Credential{}, accesstest.Discard)) },
			want:  listed{"key": 1, "certificate": 1, "invite": 1, "enrolled": 1, "sign-on": 1},
		},
		"restored": {
			enter: func(s *accesstest.Server) { twtest.Must(restore.Hold(ctx, s.Registry, false)) },
			want:  listed{"key": 1, "certificate": 1, "enrolled": 1, "sign-on": 1},
		},
		"suspended": {enter: func(s *accesstest.Server) { twtest.Must(s.Suspend(ctx, "ann")) }},
		"revoked":   {enter: func(s *accesstest.Server) { twtest.Must(s.Revoke(ctx, "ann")) }},
		"removed": {enter: func(s *accesstest.Server) {
			clear(s.Relay.Roster)
			s.Relay.Sync()
		}},
	}
	for credential, create := range credentials {
		for state, test := range states {
			t.Run(credential+"/"+state, func(t *testing.T) {
				s := accesstest.New(t)
				create(s)
				syncAndCompare(t, s)
				test.enter(s)
				if state == "restored" {
					s.Relay.Sync() // Until a relay has answered, nothing is shown of it.
				}
				syncAndCompare(t, s)
				syncAndCompare(t, s)
				accesstest.Equal(t, "UUIDs on the roster", len(s.Relay.Roster), test.want[credential])
			})
		}
	}
}

// syncAndCompare runs a round, and compares its change with what was shown of the user ann before it.
func syncAndCompare(t *testing.T, s *accesstest.Server) {
	t.Helper()
	shown := access.LayerAbsent
	user, err := s.User(t.Context(), "ann")
	if !errors.Is(err, access.ErrNoUser) {
		twtest.Check(t, err)
		shown = user.Relays[0].UUID
	}

	change := s.Relay.Plan()
	planned := access.LayerAbsent
	switch {
	case len(change.Drop) > 0:
		planned = access.LayerRemoving
	case len(change.Add) > 0:
		planned = access.LayerAdding
	case len(s.Relay.Roster) > 0:
		planned = access.LayerPresent
	}
	accesstest.Equal(t, "shown", shown, planned)
	twtest.Must(s.Relay.Confirm(change, s.Relay.Answer(change)))
}
