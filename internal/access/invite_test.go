package access_test

import (
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func enrol(t *testing.T, s *accesstest.Server, invite *codes.Invite, key ssh.PublicKey) error {
	_, err := s.Enrol(t.Context(), invite.UUID, invite.Secret, key)
	return err
}

func TestAnInviteEnrolsOneKey(t *testing.T) {
	s := accesstest.New(t)
	s.Relay.Open(serverdb.Features{Console: true})
	grant := accesstest.Grant("ann", access.Invite)
	grant.Accounts = []string{"deploy"}
	given := s.Add(grant)
	invite := given.Invite
	accesstest.Equal(t, "link", given.Link, "https://relay.example/console/#"+invite.String())
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	accesstest.Equal(t, "fingerprint", s.Show("ann").Fingerprint, "")
	accesstest.Equal(t, "an invite's UUID", twtest.Must(s.IsInvite(t.Context(), invite.UUID)), true)

	key := accesstest.NewKey()
	b := twtest.Must(s.Enrol(t.Context(), invite.UUID, invite.Secret, key))
	twtest.Check(t, s.LogIn("ann", key))
	accesstest.Equal(t, "ports", target.Join(b.Ports), "5432")
	accesstest.Equal(t, "an invite's UUID", twtest.Must(s.IsInvite(t.Context(), b.UUID)), false)

	// The answer may have been lost, so the same key can ask again.
	again := twtest.Must(s.Enrol(t.Context(), invite.UUID, invite.Secret, key))
	accesstest.Equal(t, "UUID", again.UUID, b.UUID)
	accesstest.Is(t, enrol(t, s, invite, accesstest.NewKey()), tunnel.InviteUsed)
	accesstest.Equal(t, "actor", s.ExpectEvents(audit.UserCreated, audit.UserEnrolled)[1].Actor, "ann (invite)")

	twtest.Check(t, s.CloseInvite(t.Context(), invite.UUID))
	accesstest.Is(t, enrol(t, s, invite, key), tunnel.InviteExpired)
}

func TestAnInviteEnds(t *testing.T) {
	for cause, end := range map[string]func(*accesstest.Server, *codes.Invite){
		"time":         func(s *accesstest.Server, _ *codes.Invite) { s.Advance(time.Hour) },
		"wrong secret": func(_ *accesstest.Server, invite *codes.Invite) { invite.Secret += "X" },
		"suspension":   func(s *accesstest.Server, _ *codes.Invite) { twtest.Must(s.Suspend(t.Context(), "ann")) },
		"rotation": func(s *accesstest.Server, _ *codes.Invite) {
			twtest.Must(s.Rotate(t.Context(), "ann", accesstest.Grant("", access.Invite).Credential, accesstest.Discard))
		},
		"a new user of that name": func(s *accesstest.Server, _ *codes.Invite) {
			twtest.Must(s.Revoke(t.Context(), "ann"))
			s.Add(accesstest.Grant("ann", access.Invite))
		},
	} {
		t.Run(cause, func(t *testing.T) {
			s := accesstest.New(t)
			invite := s.Add(accesstest.Grant("ann", access.Invite)).Invite
			end(s, invite)
			accesstest.Is(t, enrol(t, s, invite, accesstest.NewKey()), tunnel.InviteExpired)
			accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
		})
	}
}

func TestAnInviteTakesNoUsedOrRevokedKey(t *testing.T) {
	s := accesstest.New(t)
	invite := s.Add(accesstest.Grant("ann", access.Invite)).Invite
	revoked := accesstest.NewKey()
	twtest.Must(s.RevokeKey(t.Context(), revocation.Key(ssh.FingerprintSHA256(revoked))))
	accesstest.Is(t, enrol(t, s, invite, revoked), tunnel.KeyTaken)
	accesstest.Is(t, enrol(t, s, invite, s.AddUser("bob").PublicKey), tunnel.KeyTaken)
}

func TestEnrollingAgainDoesNotBringALineBack(t *testing.T) {
	s := accesstest.New(t)
	invite := s.Add(accesstest.Grant("ann", access.Invite)).Invite
	key := accesstest.NewKey()
	twtest.Check(t, enrol(t, s, invite, key))
	s.SetKeyText("")
	accesstest.Is(t, enrol(t, s, invite, key), tunnel.InviteExpired)
}

func TestClosingAReplacedInviteSparesTheNewOne(t *testing.T) {
	s := accesstest.New(t)
	g := accesstest.Grant("ann", access.Invite)
	old := s.Add(g).Invite
	var given access.Handover
	twtest.Must(s.Rotate(t.Context(), "ann", g.Credential, accesstest.Keep(&given)))
	twtest.Check(t, s.CloseInvite(t.Context(), old.UUID))
	twtest.Check(t, enrol(t, s, given.Invite, accesstest.NewKey()))
}
