package restore_test

import (
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/restore"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/access/token"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/bundle"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/relaylink"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestHoldSwitchesEverythingOff(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	invite := s.Add(accesstest.Grant("bob", access.Invite)).Invite
	l, _ := s.AddLease(accesstest.Request("vendor", "1h"))
	s.AddAuthority()
	byHand := s.AddLine(accesstest.Postgres, "cy@tw")
	tokens := token.New(s.Registry)
	_, _, err := tokens.Create(t.Context(), "ci", token.Admin, time.Time{})
	twtest.Check(t, err)
	s.Events()

	held := twtest.Must(restore.Hold(t.Context(), s.Registry, false))
	accesstest.Equal(t, "held", held, restore.Held{Users: 2, Lines: 2, Tokens: 1})
	accesstest.Equal(t, "working lines", len(twtest.Must(s.Keys().Read()).Entries()), 0)
	twtest.Contains(t, s.KeyText(), "# restored, and off until checked: "+accesstest.Line(accesstest.Postgres, byHand, "cy@tw"))
	twtest.Lacks(t, s.KeyText(), sshkey.Text(ann.PublicKey))
	accesstest.Equal(t, "state", s.Show("ann").State, access.StateSuspended)
	accesstest.Equal(t, "ended by", twtest.Must(s.Leases.Get(t.Context(), l.ID)).EndedBy, serverdb.LeaseShutdown)
	accesstest.Equal(t, "actor", s.ExpectEvents(audit.LeaseClosed, audit.TokenRevoked)[1].Actor, "a restore")

	twtest.Check(t, s.DB().DeleteRelay(t.Context(), s.Relay.ID)) // No relay is then waited for.
	twtest.Must(s.Resume(t.Context(), "bob"))
	_, err = s.Enrol(t.Context(), invite.UUID, invite.Secret, accesstest.NewKey())
	accesstest.Is(t, err, tunnel.InviteExpired)
}

func TestHoldLeavesAKeyFile(t *testing.T) {
	s := accesstest.New(t)
	twtest.Must(restore.Hold(t.Context(), s.Registry, false))
	accesstest.Equal(t, "authorized_keys", twtest.Read(t, s.Keys().Path()), "")
}

func TestReleaseNeedsEveryJoinedRelay(t *testing.T) {
	s := accesstest.New(t)
	second := s.JoinRelay("second.example:443")
	ann := s.AddUser("ann")
	bob := s.AddUser("bob")
	s.Relay.Sync()
	second.Sync()
	twtest.Must(restore.Hold(t.Context(), s.Registry, false))
	delete(second.Roster, bob.UUID) // He was revoked after the backup, while the first relay was down.
	s.Events()

	s.Relay.Sync()
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	second.Sync()
	twtest.Check(t, s.LogIn("ann", ann.PublicKey))
	accesstest.Is(t, s.LogIn("bob", bob.PublicKey), tunnel.UnknownKey)
	accesstest.Equal(t, "events", len(s.Events()), 2)

	revoked := twtest.Must(s.Revocations().Read())
	accesstest.Equal(t, "her certificates are blocked", revoked[revocation.Suspension("ann")], false)
	accesstest.Equal(t, "his certificates are blocked", revoked[revocation.Suspension("bob")], true)
	s.Relay.Sync()
	accesstest.Equal(t, "the first roster", s.Relay.Names(), "ann")
}

func TestWhatARelayCannotBringBack(t *testing.T) {
	for name, prepare := range map[string]func(*accesstest.Server) *accesstest.Relay{
		"a line that was deleted by hand": func(s *accesstest.Server) *accesstest.Relay {
			s.SetKeyText("")
			return s.Relay
		},
		"anyone, if it is restored itself": func(s *accesstest.Server) *accesstest.Relay {
			s.Relay.Restored = true
			return s.Relay
		},
		"anyone, if it is built in": func(s *accesstest.Server) *accesstest.Relay {
			twtest.Check(t, s.DB().DeleteRelay(t.Context(), s.Relay.ID))
			return s.AddRelay(serverdb.Relay{BuiltIn: true})
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := accesstest.New(t)
			ann := s.AddUser("ann")
			relay := prepare(s)
			twtest.Must(restore.Hold(t.Context(), s.Registry, false))
			answer := relaylink.Roster{Entries: []relaylink.Entry{{UUID: ann.UUID, Name: "ann"}}, Restored: relay.Restored}
			twtest.Must(relay.Confirm(relaylink.Change{}, answer))
			accesstest.Equal(t, "state", s.Show("ann").State, access.StateSuspended)
			accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
		})
	}
}

func TestAFailedReleaseGrantsNothing(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	s.Relay.Sync()
	twtest.Must(restore.Hold(t.Context(), s.Registry, false))

	repair := s.Fail("INSERT ON events")
	change := s.Relay.Plan()
	_, err := s.Relay.Confirm(change, s.Relay.Answer(change))
	accesstest.Fails(t, err, accesstest.Injected)
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")

	repair()
	s.Relay.Sync()
	twtest.Check(t, s.LogIn("ann", ann.PublicKey))
}

// restoreAfter makes a backup with ann and bob, runs change, restores, and lets the relay answer. It returns ann's bundle.
func restoreAfter(t *testing.T, keepSuspended bool, change func(*accesstest.Server)) (*accesstest.Server, *bundle.Bundle) {
	s := accesstest.New(t)
	g := accesstest.Grant("ann", access.NewKey)
	g.Ports = accesstest.Ports("22,5432")
	g.Accounts = []string{"deploy"}
	ann := s.Add(g).Bundle
	s.AddLine(accesstest.Postgres, "ann@tw second")
	s.AddUser("bob")
	s.Relay.Sync()
	backup := s.Backup()
	change(s)
	s.Relay.Sync()
	s.PutBack(backup)
	twtest.Must(restore.Hold(t.Context(), s.Registry, keepSuspended))
	_, err := s.Resume(t.Context(), "ann")
	accesstest.Fails(t, err, "has yet to say")
	s.Relay.Sync()
	return s, ann
}

func TestOnlyTheUnchangedComeBack(t *testing.T) {
	ctx := t.Context()
	edit := func(edit access.Edit) func(*accesstest.Server) {
		return func(s *accesstest.Server) { twtest.Must(s.Edit(ctx, "ann", edit)) }
	}
	revokeSecondKey := func(s *accesstest.Server) {
		second := twtest.Must(s.Keys().Read()).Entries()[1].Key
		twtest.Must(s.RevokeKey(ctx, revocation.Key(sshkey.Fingerprint(second))))
	}
	rotate := func(s *accesstest.Server) { twtest.Must(s.Rotate(ctx, "ann", access.Credential{}, accesstest.Discard)) }
	narrowByHand := func(s *accesstest.Server) { s.SetKeyText(`from="192.0.2.1",` + s.KeyText()) }
	deleteByHand := func(s *accesstest.Server) { s.SetKeyText("#" + s.KeyText()) }
	listByHand := func(s *accesstest.Server) { twtest.Write(t, s.Revocations().Path(), "user ann") }
	soon := time.Date(2031, time.January, 1, 0, 0, 0, 0, time.UTC)

	for name, c := range map[string]struct {
		change func(*accesstest.Server)
		want   access.Doubt
	}{
		"nothing":            {change: func(*accesstest.Server) {}},
		"a port removed":     {change: edit(access.Edit{RemovePorts: accesstest.Ports("22")}), want: access.DoubtChanged},
		"an account removed": {change: edit(access.Edit{Accounts: []string{}}), want: access.DoubtChanged},
		"an expiry":          {change: edit(access.Edit{Expires: &soon}), want: access.DoubtChanged},
		"narrowed by hand":   {change: narrowByHand, want: access.DoubtChanged},
		"listed by hand":     {change: listByHand, want: access.DoubtReplaced},
		"deleted by hand":    {change: deleteByHand, want: access.DoubtReplaced},
		"a key revoked":      {change: revokeSecondKey, want: access.DoubtReplaced},
		"rotated":            {change: rotate, want: access.DoubtReplaced},
		"revoked":            {change: func(s *accesstest.Server) { twtest.Must(s.Revoke(ctx, "ann")) }, want: access.DoubtUnlisted},
	} {
		t.Run(name, func(t *testing.T) {
			s, ann := restoreAfter(t, false, c.change)
			reason, _ := c.want.Explain("ann")
			accesstest.Equal(t, "reason", s.Show("ann").Reason, reason)
			accesstest.Equal(t, "ann is back", s.LogIn("ann", ann.PublicKey) == nil, c.want == "")
			accesstest.Equal(t, "bob's state", s.Show("bob").State, access.StateActive)

			_, err := s.Resume(ctx, "ann")
			if c.want != access.DoubtReplaced {
				twtest.Check(t, err)
				twtest.Check(t, s.LogIn("ann", ann.PublicKey))
				return
			}
			accesstest.Fails(t, err, "tw rotate user ann")
			var given access.Handover
			twtest.Must(s.Rotate(ctx, "ann", access.Credential{}, accesstest.Keep(&given)))
			twtest.Check(t, s.LogIn("ann", given.Bundle.PublicKey))
			accesstest.Is(t, s.LogIn("ann", ann.PublicKey), tunnel.UnknownKey)
			s.Relay.Sync()
			accesstest.Equal(t, "roster", s.Relay.Names(), "ann bob")
		})
	}
}

func TestKeepSuspendedTrustsNoRelay(t *testing.T) {
	s, ann := restoreAfter(t, true, func(*accesstest.Server) {})
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	twtest.Must(s.Resume(t.Context(), "ann"))
	twtest.Check(t, s.LogIn("ann", ann.PublicKey))
}

func TestARelayThatKeepsNoDigestsProvesNothing(t *testing.T) {
	s, _ := restoreAfter(t, false, func(s *accesstest.Server) { clear(s.Relay.Digests) })
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	twtest.Contains(t, s.Show("bob").Reason, "no relay can confirm")
}
