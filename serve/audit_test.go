package serve

import (
	"fmt"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestAFloodOfRefusalsIsBounded(t *testing.T) {
	ctx := t.Context()
	s := twtest.Must(New(ctx, Config{Dir: t.TempDir()}))
	defer s.Close()
	twtest.Check(t, s.dir.DB.Record(ctx, audit.Event{Kind: audit.UserRevoked, User: "ann"}))
	twtest.Check(t, s.audit.prune(ctx))
	count := func(kind audit.Kind) (rows, total int) {
		for e, err := range s.dir.DB.AllEvents(ctx, audit.Filter{Kinds: []audit.Kind{kind}}) {
			twtest.Check(t, err)
			rows++
			total += e.Count
		}
		return rows, total
	}

	for i := range 50_000 {
		s.audit.add(audit.Event{Kind: audit.LoginRefused, Detail: fmt.Sprint(i)})
	}
	s.audit.add(audit.Event{Kind: audit.LoginAccepted, User: "bob"})
	s.audit.flush(ctx)
	if rows, total := count(audit.LoginRefused); rows != maxWaitingRefusals+1 || total != 50_000 {
		t.Errorf("a burst left %d rows that count %d", rows, total)
	}

	// A flood that goes on passes the cap, which is made small here.
	s.audit.capOf = func(k audit.Kind) int { return k.Cap() / 500 }
	for i := range 1000 {
		s.audit.add(audit.Event{Kind: audit.LoginRefused, Time: time.Unix(int64(i), 0)})
		if i%50 == 49 {
			s.audit.flush(ctx)
			twtest.Check(t, s.audit.prune(ctx))
		}
	}
	refused, _ := count(audit.LoginRefused)
	accepted, _ := count(audit.LoginAccepted)
	if changes, _ := count(audit.UserRevoked); refused != 200 || accepted != 1 || changes != 1 {
		t.Errorf("left: %d refusals, %d logins, %d changes", refused, accepted, changes)
	}
}
