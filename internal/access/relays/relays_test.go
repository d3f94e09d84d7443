package relays_test

import (
	"testing"

	"github.com/tw-tunnel/tw/internal/access/relays"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

func newCode() codes.Join {
	return codes.Join{
		Endpoint: relayaddr.Endpoint{Address: "second.example:443"},
		HostKey:  "SHA256:second",
		Server:   "office",
		UUID:     cred.NewUUID(),
		Secret:   "secret",
	}
}

func TestJoin(t *testing.T) {
	s := accesstest.New(t)
	rs := relays.New(s.Registry)
	code := newCode()
	first := twtest.Must(rs.Join(t.Context(), code))
	accesstest.Equal(t, "secret", first.Secret, code.Secret)
	twtest.Check(t, rs.Joined(t.Context(), first))
	s.ExpectEvents(audit.RelayJoined)

	again := twtest.Must(rs.Join(t.Context(), code))
	accesstest.Equal(t, "ID", again.ID, first.ID)
	accesstest.Equal(t, "joined", again.Joined, true)
	accesstest.Equal(t, "secret", again.Secret, "")

	// A new code for the same relay replaces the record, but only once the relay has accepted it.
	second := twtest.Must(rs.Join(t.Context(), newCode()))
	accesstest.Equal(t, "relays", len(twtest.Must(s.DB().Relays(t.Context()))), 3)
	twtest.Check(t, rs.Joined(t.Context(), second))
	_, err := s.DB().RelayWithUUID(t.Context(), code.UUID)
	accesstest.Is(t, err, serverdb.ErrNotFound)
}

func TestLeave(t *testing.T) {
	s := accesstest.New(t)
	rs := relays.New(s.Registry)
	_, err := rs.Leave(t.Context(), "relay.example")
	accesstest.Fails(t, err, "only relay")
	s.AddRelay(serverdb.Relay{BuiltIn: true})
	_, err = rs.Leave(t.Context(), "built-in")
	accesstest.Fails(t, err, "--relay-listen off")

	accesstest.Equal(t, "ID", twtest.Must(rs.Leave(t.Context(), "relay.example")).ID, s.Relay.ID)
	accesstest.Equal(t, "detail", s.ExpectEvents(audit.RelayLeft)[0].Detail, "relay.example:443")
	_, err = rs.Leave(t.Context(), "relay.example")
	accesstest.Fails(t, err, "has no relay")
}

func TestAFailedLeaveIsNotAudited(t *testing.T) {
	s := accesstest.New(t)
	s.JoinRelay("second.example:443")
	s.Fail("DELETE ON relays")
	_, err := relays.New(s.Registry).Leave(t.Context(), "second.example")
	s.ExpectEvents()
	accesstest.Fails(t, err, accesstest.Injected)
	accesstest.Equal(t, "relays", len(twtest.Must(s.DB().Relays(t.Context()))), 2)
}

func TestStates(t *testing.T) {
	s := accesstest.New(t)
	s.JoinRelay("second.example:443")
	s.AddUser("ann")
	s.Relay.Sync()
	s.AddUser("bob")
	states := twtest.Must(relays.New(s.Registry).States(t.Context(), []ipc.Link{{ID: s.Relay.ID, Linked: true}}))

	accesstest.Equal(t, "linked", states[0].Linked, true)
	accesstest.Equal(t, "users", states[0].Users, 1)
	accesstest.Equal(t, "pending", states[0].Pending, 1)
	accesstest.Equal(t, "the second's problem", states[1].Problem, "the server is not running")
	accesstest.Equal(t, "pending at the second", states[1].Pending, 2)
}
