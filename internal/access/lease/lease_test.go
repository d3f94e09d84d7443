package lease_test

import (
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestALeaseEndsByItself(t *testing.T) {
	s := accesstest.New(t)
	l, b := s.AddLease(accesstest.Request("", ""))
	accesstest.Equal(t, "name", l.Name, "lease-"+l.ShortID())
	accesstest.Equal(t, "next expiry", twtest.Must(s.Leases.Expire(t.Context())), s.Now().Add(lease.DefaultDuration))
	twtest.Check(t, s.LogIn(l.Name, b.PublicKey))

	s.Advance(time.Hour)
	accesstest.Is(t, s.LogIn(l.Name, b.PublicKey), tunnel.Expired) // Its key line needs nothing to run.

	ctx := audit.WithActor(t.Context(), "a passer-by")
	accesstest.Equal(t, "next expiry", twtest.Must(s.Leases.Expire(ctx)), time.Time{})
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	ended := twtest.Must(s.Leases.Get(ctx, l.ID))
	accesstest.Equal(t, "ended by", ended.EndedBy, serverdb.LeaseExpired)
	accesstest.Equal(t, "duration", ended.Duration(), lease.DefaultDuration)

	event := s.ExpectEvents(audit.LeaseCreated, audit.LeaseClosed)[1]
	accesstest.Equal(t, "actor", event.Actor, "")
	twtest.Contains(t, string(event.Data), `"reason":"expired","duration_seconds":1800`)
}

func TestARepeatedIDGivesTheRecordedLease(t *testing.T) {
	s := accesstest.New(t)
	req := accesstest.Request("vendor", s.Now().Add(time.Hour).Format(time.RFC3339))
	req.Lease.ID = strings.Repeat("AB", 32)
	first, _ := s.AddLease(req)

	for _, endedBy := range []serverdb.LeaseEnd{"", serverdb.LeaseExpired} {
		var given access.Handover
		again, err := s.Leases.Create(t.Context(), req, accesstest.Keep(&given))
		twtest.Check(t, err)
		accesstest.Equal(t, "repeat", again.Repeat, true)
		accesstest.Equal(t, "expires", again.Lease.Expires, first.Expires)
		accesstest.Equal(t, "ended by", again.Lease.EndedBy, endedBy)
		accesstest.Equal(t, "delivered to", given.User, "")
		s.Advance(2 * time.Hour) // The request's date is now past.
	}
	s.ExpectEvents(audit.LeaseCreated, audit.LeaseClosed)
}

func TestCreateRefusesMistakes(t *testing.T) {
	s := accesstest.New(t)
	s.Relay.Open(serverdb.Features{GatewayPort: 2222})
	for want, terms := range map[string]request.Lease{
		"64 hex digits":         {ID: "abc"},
		"there is no door":      {Doors: []string{"back"}},
		"the http door is shut": {Doors: []string{"http"}},
		"address of one peer":   {Peer: "100.64.0.7"},
		"only tw can use":       {Doors: []string{"ssh"}},
	} {
		req := accesstest.Request("vendor", "1h")
		req.Invite = true
		req.Lease = terms
		_, err := s.Leases.Create(t.Context(), req, accesstest.Discard)
		accesstest.Misuse(t, err, want)
	}
	s.ExpectEvents()
}

func TestATypingMistakeIsReportedBeforeAnythingChanges(t *testing.T) {
	s := accesstest.New(t)
	s.AddLease(accesstest.Request("old", "1m"))
	s.Advance(time.Hour)
	_, err := s.Leases.Create(t.Context(), accesstest.Request("vendor", "soon"), accesstest.Discard)
	accesstest.Misuse(t, err, "soon")
	twtest.Lacks(t, err.Error(), "is changed")
}

func TestLimits(t *testing.T) {
	s := accesstest.New(t)
	s.LeasePolicy.MaxOpen = 2
	create := func(name string) (lease.Outcome, error) {
		return s.Leases.Create(t.Context(), accesstest.Request(name, "9h"), accesstest.Discard)
	}
	outcome := twtest.Must(create("vendor"))
	accesstest.Equal(t, "end", outcome.Lease.Expires, s.Now().Add(s.LeasePolicy.MaxDuration))
	twtest.Contains(t, outcome.Remarks()[0], "max_lease caps it")
	_, err := create("VENDOR")
	accesstest.Fails(t, err, "tw extend lease")
	twtest.Must(create("second"))
	_, err = create("third")
	accesstest.Is(t, err, lease.ErrFull)

	s.Advance(s.LeasePolicy.MaxDuration)
	twtest.Must(create("vendor"))
}

func TestAnInviteDoesNotOutlastItsLease(t *testing.T) {
	s := accesstest.New(t)
	req := accesstest.Request("vendor", "10m")
	req.Invite = true
	var given access.Handover
	outcome := twtest.Must(s.Leases.Create(t.Context(), req, accesstest.Keep(&given)))
	accesstest.Equal(t, "the invite's end", given.InviteExpires, outcome.Lease.Expires)
}

func TestAHalfCreatedLeaseLeavesItsIDFree(t *testing.T) {
	s := accesstest.New(t)
	req := accesstest.Request("vendor", "1h")
	req.Lease.ID = strings.Repeat("ab", 32)
	var repair func()
	_, err := s.Leases.Create(t.Context(), req, func(access.Handover) error {
		repair = accesstest.Obstruct(t, s.Keys().Path())
		return nil
	})
	accesstest.Fails(t, err, s.Keys().Path())
	repair()

	_, b := s.AddLease(req)
	twtest.Check(t, s.LogIn("vendor", b.PublicKey))
}

func TestExtend(t *testing.T) {
	s := accesstest.New(t)
	l, b := s.AddLease(accesstest.Request("vendor", "30m"))
	s.Relay.Sync()

	repair := s.Fail("UPDATE ON leases")
	before := s.KeyText()
	_, err := s.Leases.Extend(t.Context(), "vendor", "30m")
	accesstest.Fails(t, err, accesstest.Injected)
	accesstest.Equal(t, "authorized_keys", s.KeyText(), before)
	repair()

	outcome := twtest.Must(s.Leases.Extend(t.Context(), "vendor", "30m"))
	accesstest.Equal(t, "end", outcome.Lease.Expires, l.Created.Add(time.Hour))
	accesstest.Equal(t, "relays to tell", len(outcome.Pending), 1)
	s.Advance(45 * time.Minute)
	twtest.Check(t, s.LogIn("vendor", b.PublicKey))

	outcome = twtest.Must(s.Leases.Extend(t.Context(), "vendor", "1w"))
	accesstest.Equal(t, "capped", outcome.Capped, true)
	accesstest.Equal(t, "end", outcome.Lease.Expires, l.Created.Add(s.LeasePolicy.MaxDuration))
	accesstest.Equal(t, "repeat", twtest.Must(s.Leases.Extend(t.Context(), "vendor", "1m")).Repeat, true)
	_, err = s.Leases.Extend(t.Context(), "vendor", l.Expires.Format(time.RFC3339))
	accesstest.Misuse(t, err, "no later than")

	s.Advance(2 * time.Hour)
	_, err = s.Leases.Extend(t.Context(), l.ID, "1h")
	accesstest.Is(t, err, lease.ErrClosed)
	s.ExpectEvents(audit.LeaseCreated, audit.LeaseExtended, audit.LeaseExtended, audit.LeaseClosed)
}

func TestRevoke(t *testing.T) {
	s := accesstest.New(t)
	l, b := s.AddLease(accesstest.Request("vendor", "1h"))
	_, err := s.Leases.Revoke(t.Context(), l.ID[:7])
	accesstest.Is(t, err, lease.ErrNotFound)

	outcome := twtest.Must(s.Leases.Revoke(t.Context(), l.ID[:8]))
	accesstest.Equal(t, "ended by", outcome.Lease.EndedBy, serverdb.LeaseRevoked)
	accesstest.Is(t, s.LogIn("vendor", b.PublicKey), tunnel.UnknownKey)
	accesstest.Equal(t, "revocations", len(twtest.Must(s.Revocations().Read())), 0)

	// The old ID does not end a new lease of the same name.
	_, b = s.AddLease(accesstest.Request("vendor", "1h"))
	accesstest.Equal(t, "repeat", twtest.Must(s.Leases.Revoke(t.Context(), l.ID)).Repeat, true)
	twtest.Check(t, s.LogIn("vendor", b.PublicKey))
}

func TestEndAllGoesOnPastAFailure(t *testing.T) {
	s := accesstest.New(t)
	s.AddLease(accesstest.Request("first", "1m"))
	second, _ := s.AddLease(accesstest.Request("second", "2m"))
	s.Fail("DELETE ON users WHEN old.name = 'first'")
	_, err := s.Lock(t.Context(), func(e *access.Editor) error { return lease.EndAll(t.Context(), e) })
	accesstest.Fails(t, err, accesstest.Injected)
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	accesstest.Equal(t, "ended by", twtest.Must(s.Leases.Get(t.Context(), second.ID)).EndedBy, serverdb.LeaseShutdown)
}

func TestListPagesThroughOpenAndThenClosedLeases(t *testing.T) {
	s := accesstest.New(t)
	s.LeasePolicy.MaxOpen = 4
	for name, lifetime := range map[string]string{"d": "1m", "c": "2m", "a": "1h", "b": "2h"} {
		s.AddLease(accesstest.Request(name, lifetime))
	}
	s.Advance(10 * time.Minute)
	for offset, want := range []string{"ab", "bc", "cd", "d", ""} {
		page, total, err := s.Leases.List(t.Context(), offset, 2)
		twtest.Check(t, err)
		var got strings.Builder
		for _, l := range page {
			got.WriteString(l.Name)
		}
		accesstest.Equal(t, "page", got.String(), want)
		accesstest.Equal(t, "total", total, 4)
	}
}
