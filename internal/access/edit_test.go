package access_test

import (
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestEditPorts(t *testing.T) {
	ports := accesstest.Ports
	for want, edit := range map[string]access.Edit{
		"15432:5432, 6379, 8080": {AddPorts: ports("8080")},
		"15432:5432, 16379:6379": {AddPorts: ports("16379:6379")},
		"15432:5432":             {RemovePorts: ports("6379")},
		"15432:5432, 3306":       {Ports: ports("5432, 3306")},
	} {
		s := accesstest.New(t)
		s.Add(access.Grant{Name: "ann", Ports: ports("15432:5432, 6379")})
		outcome := twtest.Must(s.Edit(t.Context(), "ann", edit))
		accesstest.Equal(t, "ports", outcome.User.PortsText(), want)
		accesstest.Equal(t, "empty", edit.IsEmpty(), false)
	}
}

func TestEditKeepsWhatWasWrittenByHand(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddUser("ann")
	s.SetKeyText("# the office\n" + `from="192.0.2.0/24",` + s.KeyText())
	s.AddLine(accesstest.Postgres, "ann@tw laptop")
	bob := accesstest.Line(accesstest.Postgres, s.AddLine(accesstest.Postgres, "bob@tw"), "bob@tw")
	s.Events()

	edit := access.Edit{AddPorts: accesstest.Ports("6379"), Note: new("on call"), Accounts: []string{"deploy"}}
	user := twtest.Must(s.Edit(t.Context(), "ANN", edit)).User
	twtest.Contains(t, s.KeyText(), "# the office\n", `from="192.0.2.0/24"`, "ann@tw laptop", bob)
	accesstest.Equal(t, "lines with the new port", strings.Count(s.KeyText(), "127.0.0.1:6379"), 2)
	accesstest.Equal(t, "note", user.Note, "on call")
	accesstest.Equal(t, "changed key", s.Applied[1].Fingerprints[0], ssh.FingerprintSHA256(ann.PublicKey))

	event := s.ExpectEvents(audit.UserEdited)[0]
	accesstest.Equal(t, "user", event.User, "ann")
	accesstest.Equal(t, "detail", event.Detail,
		"ports 5432, 6379; accounts deploy; ports: 5432 -> 5432, 6379; accounts: none -> deploy; note: none -> on call")
}

func TestAUserExpiresAndIsGivenMoreTime(t *testing.T) {
	s := accesstest.New(t)
	g := accesstest.Grant("ann", access.OwnKey)
	g.Expires = s.Now().Add(time.Hour)
	s.Add(g)
	s.Advance(time.Hour - time.Second)
	twtest.Check(t, s.LogIn("ann", g.Credential.Key))
	s.Advance(time.Second)
	accesstest.Is(t, s.LogIn("ann", g.Credential.Key), tunnel.Expired)
	accesstest.Equal(t, "state", s.Show("ann").State, access.StateExpired)

	twtest.Must(s.Edit(t.Context(), "ann", access.Edit{Expires: new(time.Time)}))
	twtest.Check(t, s.LogIn("ann", g.Credential.Key))
}

func TestEditDoesNotResume(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	twtest.Must(s.Suspend(t.Context(), "ann"))
	twtest.Must(s.Edit(t.Context(), "ann", access.Edit{Ports: accesstest.Ports("6379")}))
	accesstest.Equal(t, "authorized_keys", s.KeyText(), "")
	accesstest.Equal(t, "ports", twtest.Must(s.Resume(t.Context(), "ann")).User.PortsText(), "6379")
}

func TestEditRefusesMistakes(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	s.Add(accesstest.Grant("certified", access.Certificate))
	s.AddLease(accesstest.Request("vendor", "1h"))
	s.AddLine(accesstest.Postgres+`,permitopen="127.0.0.1:*"`, "wide@tw")
	s.AddLine("no-such-option", "damaged@tw")
	s.Relay.Roster[cred.NewUUID()] = "listed"
	s.Relay.Sync()
	before := s.KeyText()

	add := access.Edit{AddPorts: accesstest.Ports("6379")}
	for _, test := range []struct {
		name string
		edit access.Edit
		want string
	}{
		{name: "ann", edit: access.Edit{RemovePorts: accesstest.Ports("22")}, want: "does not have port 22"},
		{name: "ann", edit: access.Edit{Ports: accesstest.Ports("db.example:1")}, want: "allow_targets"},
		{name: "ann", edit: access.Edit{Expires: new(s.Now())}, want: "in the past"},
		{name: "ann", edit: access.Edit{Note: new("\x1b")}, want: "control character"},
		{name: "ann", edit: access.Edit{Accounts: []string{"a b"}}, want: "account"},
		{name: "wide", edit: access.Edit{RemovePorts: accesstest.Ports("5432")}, want: "would still reach"},
		{name: "wide", edit: access.Edit{Note: new("x")}, want: "has no note"},
		{name: "wide", edit: access.Edit{Accounts: []string{"deploy"}}, want: "can have no accounts"},
		{name: "certified", edit: add, want: "those of their authority"},
		{name: "vendor", edit: add, want: "is a lease"},
		{name: "damaged", edit: add, want: "fix that line first"},
		{name: "listed", edit: add, want: "no key line"},
	} {
		_, err := s.Edit(t.Context(), test.name, test.edit)
		accesstest.Misuse(t, err, test.want)
	}
	_, err := s.Edit(t.Context(), "nobody", add)
	accesstest.Is(t, err, access.ErrNoUser)
	accesstest.Equal(t, "authorized_keys", s.KeyText(), before)
}

func TestEditGrantsNothingThatItCannotStore(t *testing.T) {
	s := accesstest.New(t)
	s.AddUser("ann")
	s.Fail("UPDATE ON users")
	_, err := s.Edit(t.Context(), "ann", access.Edit{AddPorts: accesstest.Ports("6379")})
	accesstest.Fails(t, err, accesstest.Injected)
	twtest.Lacks(t, s.KeyText(), "6379")
}
