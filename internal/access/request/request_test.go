package request_test

import (
	"encoding/json"
	"errors"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
)

func decode(t *testing.T, body string) request.Request {
	t.Helper()
	var req request.Request
	twtest.Check(t, json.Unmarshal([]byte(body), &req))
	return req
}

func TestUser(t *testing.T) {
	s := accesstest.New(t)
	s.Services = target.Services{"redis": {Target: target.Target{Host: target.Loopback, Port: 6379}}}
	req := decode(t, `{"name": "ann", "ports": ["5432", "16379:redis"], "expires": "2d", "note": "on call", "accounts": ["deploy"]}`)
	g := twtest.Must(s.Parser.User(t.Context(), req))
	accesstest.Equal(t, "ports", target.Join(g.Ports), "5432, 16379:6379")
	accesstest.Equal(t, "lifetime", g.Expires.Sub(s.Now()), 48*time.Hour)
	accesstest.Equal(t, "note", g.Note, "on call")
	accesstest.Equal(t, "account", g.Accounts[0], "deploy")
	s.Add(g)

	copied := twtest.Must(s.Parser.User(t.Context(), decode(t, `{"copy_from": "ann"}`)))
	accesstest.Equal(t, "copied ports", target.Join(copied.Ports), "5432, 16379:6379")
	accesstest.Equal(t, "copied lifetime", copied.Expires.Sub(s.Now()), 48*time.Hour)
	accesstest.Equal(t, "copied accounts", len(copied.Accounts), 0)

	own := twtest.Must(s.Parser.User(t.Context(), decode(t, `{"copy_from": "ann", "ports": ["3306"], "expires": "never"}`)))
	accesstest.Equal(t, "own ports", target.Join(own.Ports), "3306")
	accesstest.Equal(t, "never expires", own.Expires.IsZero(), true)

	_, err := s.Parser.User(t.Context(), decode(t, `{"copy_from": "nobody"}`))
	accesstest.Is(t, err, access.ErrNoUser)
}

func TestCredential(t *testing.T) {
	key := sshkey.Text(accesstest.NewKey())
	for want, typed := range map[access.CredentialKind]request.Credential{
		access.NewKey:       {},
		access.ProtectedKey: {Passphrase: []byte("secret")},
		access.OwnKey:       {Key: key},
		access.Invite:       {Invite: true},
		access.Certificate:  {Certificate: true},
	} {
		accesstest.Equal(t, "kind", twtest.Must(typed.Parse()).Kind, want)
	}
	accesstest.Equal(t, "default", twtest.Must(request.Credential{Invite: true}.Parse()).InviteFor, 24*time.Hour)
	accesstest.Equal(t, "chosen", twtest.Must(request.Credential{InviteFor: "1w"}.Parse()).InviteFor, 7*24*time.Hour)

	_, err := request.Credential{Invite: true, Key: key}.Parse()
	accesstest.Misuse(t, err, "one way to prove")
}

func TestEdit(t *testing.T) {
	s := accesstest.New(t)
	accesstest.Equal(t, "empty", twtest.Must(s.Parser.Edit(request.Rights{})).IsEmpty(), true)

	// A target that is no longer allowed can be taken away, but not added.
	elsewhere := []string{"db.example:5432"}
	edit := twtest.Must(s.Parser.Edit(request.Rights{AddPorts: []string{"3306"}, RemovePorts: elsewhere}))
	accesstest.Equal(t, "added", target.Join(edit.AddPorts), "3306")
	accesstest.Equal(t, "removed", target.Join(edit.RemovePorts), "db.example:5432")
	_, err := s.Parser.Edit(request.Rights{AddPorts: elsewhere})
	accesstest.Misuse(t, err, "allow_targets")
	_, err = s.Parser.Edit(request.Rights{RemovePorts: []string{"70000"}})
	accesstest.Misuse(t, err, "70000")
}

func TestLease(t *testing.T) {
	s := accesstest.New(t)
	req := accesstest.Request("vendor", "")
	req.Note = new("pump firmware")
	req.Lease = request.Lease{Single: true, Doors: []string{"Mesh"}, Peer: "100.64.0.7"}
	g := twtest.Must(s.Parser.Lease(req))
	accesstest.Equal(t, "kind", g.Kind, serverdb.Leased)
	accesstest.Equal(t, "no end", g.Expires.IsZero(), true)
	const want = `{"reason":"pump firmware","by":"","ports":[{"local":5432,"host":"127.0.0.1","port":5432}],` +
		`"single_connection":true,"doors":["mesh"],"peer":"100.64.0.7"}`
	accesstest.Equal(t, "terms", string(twtest.Must(json.Marshal(g.Lease.Terms))), want)

	_, err := s.Parser.Lease(accesstest.Request("vendor", "never"))
	expectField(t, err, "expires")
	req.Lease.Peer = "100.64.0.0/10"
	_, err = s.Parser.Lease(req)
	expectField(t, err, "peer")
}

func TestAMistakeNamesItsField(t *testing.T) {
	s := accesstest.New(t)
	for field, spoil := range map[string]func(*request.Request){
		"ports":   func(req *request.Request) { req.Ports = []string{"no-such-service"} },
		"expires": func(req *request.Request) { req.Expires = new("2001-01-01") },
		"key":     func(req *request.Request) { req.Key = "not a key" },
		"invite":  func(req *request.Request) { req.InviteFor = "0s" },
	} {
		req := accesstest.Request("ann", "1h")
		spoil(&req)
		_, err := s.Parser.User(t.Context(), req)
		expectField(t, err, field)
		_, err = s.Parser.Lease(req)
		expectField(t, err, field)
	}
}

func expectField(t *testing.T, err error, field string) {
	t.Helper()
	if bad, ok := errors.AsType[*request.FieldError](err); !ok || bad.Field != field || !hint.IsMisuse(err) {
		t.Errorf("got %v, want a mistake in the field %s", err, field)
	}
}
