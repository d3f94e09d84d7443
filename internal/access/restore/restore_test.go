package restore_test

import (
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/restore"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/access/token"
	"github.com/tw-tunnel/tw/internal/audit"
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
	tokens := token.New(s.DB(), s.Now)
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
