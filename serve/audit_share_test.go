package serve

import (
	"fmt"
	"maps"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// serverWithCap returns a server that keeps so many events of each kind that has a cap.
func serverWithCap(t *testing.T, keep int) *Server {
	s := twtest.Must(New(t.Context(), Config{Dir: t.TempDir()}))
	t.Cleanup(func() { s.Close() })
	s.audit.capOf = func(k audit.Kind) int { return min(k.Cap(), keep) }
	return s
}

// detailsByUser returns the details of each user's events of a kind, newest first.
func detailsByUser(t *testing.T, s *Server, kind audit.Kind) map[string][]string {
	details := make(map[string][]string)
	for e, err := range s.dir.DB.AllEvents(t.Context(), audit.Filter{Kinds: []audit.Kind{kind}}) {
		twtest.Check(t, err)
		details[e.User] = append(details[e.User], e.Detail)
	}
	return details
}

func addNumbered(s *Server, kind audit.Kind, user string, count int) {
	for i := range count {
		s.audit.add(audit.Event{Kind: kind, User: user, Detail: fmt.Sprint(i)})
	}
}

func TestAUsersFloodPushesOutOnlyTheirOwnEvents(t *testing.T) {
	s := serverWithCap(t, 10)
	want := map[string][]string{"ann": {"1", "0"}, "bob": {"49", "48", "47", "46"}, "eve": {"19", "18", "17", "16"}}
	for _, kind := range audit.Kinds {
		if kind.Cap() == 0 {
			continue
		}
		addNumbered(s, kind, "ann", 2)
		addNumbered(s, kind, "eve", 20)
		addNumbered(s, kind, "bob", 50)
		s.audit.flush(t.Context())
		twtest.Check(t, s.audit.prune(t.Context()))
		if got := detailsByUser(t, s, kind); fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("%s: left %v, want %v", kind, got, want)
		}
	}
}

func TestTheCapHoldsWithMoreUsersThanRows(t *testing.T) {
	s := serverWithCap(t, 3)
	for _, user := range []string{"a", "b", "c", "d", "e"} {
		addNumbered(s, audit.LoginRefused, user, 2)
	}
	s.audit.flush(t.Context())
	twtest.Check(t, s.audit.prune(t.Context()))
	if got := fmt.Sprint(detailsByUser(t, s, audit.LoginRefused)); got != "map[c:[1] d:[1] e:[1]]" {
		t.Errorf("left %s", got)
	}
}

func TestAUsersFloodPushesOutOnlyTheirOwnSessions(t *testing.T) {
	ctx := t.Context()
	s := serverWithCap(t, 3)
	start := time.Now().Add(-time.Hour)
	s.audit.addSession(audit.Session{ID: "open", User: "bob", Opened: start})
	for i, user := range []string{"ann", "bob", "bob", "bob", "bob", "bob"} {
		closed := start.Add(time.Duration(i) * time.Second)
		s.audit.addSession(audit.Session{ID: fmt.Sprint(i), User: user, Opened: start, Closed: closed})
	}
	s.audit.flush(ctx)
	twtest.Check(t, s.audit.prune(ctx))

	past, _, err := s.dir.DB.PastSessions(ctx, "", serverdb.Cursor{}, 10)
	twtest.Check(t, err)
	got := make(map[string]string)
	for _, session := range past {
		got[session.ID] = session.User
	}
	if !maps.Equal(got, map[string]string{"0": "ann", "4": "bob", "5": "bob"}) {
		t.Errorf("left %v", got)
	}
	_, err = s.dir.DB.Session(ctx, "open")
	twtest.Check(t, err)
}

func TestAUsersBurstHidesNoEventOfAnother(t *testing.T) {
	for _, kind := range []audit.Kind{audit.KubernetesRequest, audit.ForwardDenied} {
		s := serverWithCap(t, kind.Cap())
		addNumbered(s, kind, "bob", maxWaiting+5)
		addNumbered(s, kind, "ann", 2)
		events := s.audit.batch.events
		var last []string
		for _, e := range events[len(events)-3:] {
			last = append(last, e.User+": "+e.Detail)
		}
		if got := fmt.Sprint(last); got != "[bob: too many at once to list ann: 0 ann: 1]" {
			t.Errorf("%s: the batch ends with %s", kind, got)
		}
	}
}

func TestABurstUnderManyNamesIsBounded(t *testing.T) {
	s := serverWithCap(t, 1000)
	for i := range 1000 {
		addNumbered(s, audit.LoginRefused, fmt.Sprint(i), 1)
	}
	if rows := len(s.audit.batch.events); rows > 2*maxWaitingRefusals+1 {
		t.Errorf("%d rows wait", rows)
	}
}
