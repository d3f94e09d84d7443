package access_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
)

func TestUsersListsEveryoneButLeases(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("deleted")
	s.SetKeyText("")
	s.AddUser("Ann")
	s.Add(accesstest.Grant("late", access.Invite))
	s.Advance(time.Hour)
	s.Add(accesstest.Grant("invited", access.Invite))
	s.AddLease(accesstest.Request("vendor", "1h"))
	s.AddAuthority()
	s.AddLine("no-such-option", "damaged@tw")
	s.AddLine(`expiry-time="20200101Z"`, "two@tw")
	s.AddLine(`permitopen="*:80"`, "two@tw")

	var got []string
	for _, user := range twtest.Must(s.Users(t.Context())) {
		got = append(got, fmt.Sprintf("%s: %s, key %s", user.Name, user.State, user.Key))
		if alone := s.Show(user.Name); !reflect.DeepEqual(alone, user) {
			t.Errorf("listed as %+v, but shown as %+v", user, alone)
		}
	}
	accesstest.Equal(t, "users", strings.Join(got, "\n"), `Ann: active, key present
damaged: no key, key damaged
deleted: no key, key absent
invited: invited, key absent
late: invite lapsed, key absent
two: active, key present`)
}

func TestAKeyWithNoOwnerIsListedUnderAHash(t *testing.T) {
	s := accesstest.New(t)
	s.AddLine(accesstest.Postgres, "a laptop")
	user := twtest.Must(s.Users(t.Context()))[0]
	twtest.Contains(t, user.Name, "key-")
	accesstest.Equal(t, "note", user.Note, "a laptop")
	accesstest.Equal(t, "by hand", user.ByHand, true)
	twtest.Must(s.Revoke(t.Context(), user.Name))
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
}

func TestOutcomeJSON(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	got := twtest.Must(json.Marshal(twtest.Must(s.Revoke(t.Context(), "ann"))))
	const want = `{"user":{"name":"ann","state":"revoked","by_hand":false,"certificate":false,"ports":[],"key":"absent",` +
		`"relays":[],"pending":[]},"server_running":true,"closed":{"sessions":0,"forwards":0}}`
	accesstest.Equal(t, "JSON", string(got), want)
}

func TestRemarks(t *testing.T) {
	remarks := func(result access.Result, pendingAt ...string) string {
		return strings.Join(result.Remarks(pendingAt), " ")
	}
	accesstest.Equal(t, "nothing", remarks(access.Result{}), "")
	accesstest.Equal(t, "forwards", remarks(access.Result{Closed: access.Closed{Forwards: 2}}), "Closed 2 forwards.")
	twtest.Contains(t, remarks(access.Result{Closed: access.Closed{Sessions: 1}}), "Closed 1 session and")
	twtest.Contains(t, remarks(access.Result{}, "a", "b"), "relay a, b. The server is not running")
}
