package access_test

import (
	"crypto/ed25519"
	"net/netip"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/revocation"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/accesstest"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
)

func TestAuthorize(t *testing.T) {
	s := accesstest.New(t)
	ann := s.AddLine(accesstest.Postgres, "ann@tw")
	unnamed := s.AddLine(accesstest.Postgres, "a laptop")
	expired := s.AddLine(`expiry-time="20200101Z"`, "")
	elsewhere := s.AddLine(`from="198.51.100.0/24"`, "")
	damaged := s.AddLine("no-such-option", "")
	revoked := s.AddLine(accesstest.Postgres, "")
	twtest.Must(s.RevokeKey(t.Context(), revocation.Key(ssh.FingerprintSHA256(revoked))))
	ca := accesstest.NewSigner()
	s.SetKeyText(s.KeyText() + accesstest.Line("cert-authority", ca.PublicKey(), "operator@tw"))
	cert := accesstest.Certify(ca, accesstest.NewKey(), "cy")
	team := accesstest.NewSigner()
	s.SetKeyText(s.KeyText() + accesstest.Line(`cert-authority,principals="cy,dan"`, team.PublicKey(), ""))
	teamCert := accesstest.Certify(team, accesstest.NewKey(), "cy")
	rules := twtest.Must(s.Rules())

	for name, test := range map[string]struct {
		login access.Login
		want  error
	}{
		"her own key":               {login: access.Login{Key: ann, ViaRelay: true, Name: "ANN"}},
		"a UUID with no name":       {login: access.Login{Key: ann, ViaRelay: true}},
		"a line with no owner":      {login: access.Login{Key: unnamed, ViaRelay: true, Name: "bob"}},
		"another's UUID":            {login: access.Login{Key: ann, ViaRelay: true, Name: "bob"}, want: tunnel.WrongUser},
		"an unknown key":            {login: access.Login{Key: accesstest.NewKey()}, want: tunnel.UnknownKey},
		"an expired line":           {login: access.Login{Key: expired}, want: tunnel.Expired},
		"the wrong address":         {login: access.Login{Key: elsewhere, From: netip.MustParseAddr("192.0.2.1")}, want: tunnel.Denied},
		"the right address":         {login: access.Login{Key: elsewhere, From: netip.MustParseAddr("198.51.100.1")}},
		"a damaged line":            {login: access.Login{Key: damaged}, want: tunnel.Denied},
		"a revoked key":             {login: access.Login{Key: revoked}, want: tunnel.Revoked},
		"a principal, directly":     {login: access.Login{Key: cert, SSHUser: "cy"}},
		"a principal, via a relay":  {login: access.Login{Key: cert, ViaRelay: true, Name: "cy", SSHUser: "root"}},
		"a principal that is typed": {login: access.Login{Key: cert, ViaRelay: true, Name: "bob", SSHUser: "cy"}, want: tunnel.Denied},
		"a teammate's UUID":         {login: access.Login{Key: teamCert, ViaRelay: true, Name: "dan"}, want: tunnel.Denied},
	} {
		t.Run(name, func(t *testing.T) {
			entry, err := rules.Authorize(test.login)
			accesstest.Is(t, err, test.want)
			accesstest.Equal(t, "admitted", entry != nil, test.want == nil)
		})
	}
}

func TestOnlyAnAuthoritysLineWaivesTheTouch(t *testing.T) {
	public, _, _ := ed25519.GenerateKey(nil)
	securityKey := twtest.Must(ssh.ParsePublicKey(ssh.Marshal(struct{ Type, Key, Application string }{
		Type: ssh.KeyAlgoSKED25519, Key: string(public), Application: "ssh:",
	})))
	s := accesstest.New(t)
	ca := s.AddAuthority()
	touchless := accesstest.Certify(ca, securityKey, "ann", "no-touch-required")
	twtest.Check(t, s.LogIn("ann", accesstest.Certify(ca, securityKey, "ann")))
	accesstest.Is(t, s.LogIn("ann", touchless), tunnel.Denied)

	s.SetKeyText("no-touch-required," + s.KeyText())
	twtest.Check(t, s.LogIn("ann", touchless))
}

func TestAnUnreadableFileAdmitsNobody(t *testing.T) {
	s := accesstest.New(t)
	for _, path := range []string{s.Keys().Path(), s.Revocations().Path()} {
		repair := accesstest.Obstruct(t, path)
		_, err := s.Rules()
		accesstest.Fails(t, err, path)
		accesstest.Equal(t, "reason", access.ReasonOf(err), tunnel.Unavailable)
		repair()
	}
	accesstest.Equal(t, "reason", access.ReasonOf(s.LogIn("ann", accesstest.NewKey())), tunnel.UnknownKey)
}

func TestPermissions(t *testing.T) {
	options := accesstest.Postgres + `,permitopen="db.example:1",permitopen="other.example:1",permitopen="*:80"`
	entry := authkeys.Parse([]byte(accesstest.Line(options, accesstest.NewKey(), ""))).Entries()[0]
	permissions := access.Permissions{Entry: entry, Allowlist: target.Allowlist{"db.example"}}
	postgres := target.Target{Host: target.Loopback, Port: 5432}
	db := target.Target{Host: "db.example", Port: 1}

	for name, test := range map[string]struct {
		to   target.Target
		ip   netip.Addr
		want error
	}{
		"a granted port":                {to: postgres},
		"another port":                  {to: target.Target{Host: target.Loopback, Port: 22}, want: access.ErrNotGranted},
		"another kind":                  {to: target.Target{Kind: target.TCP + 1, Host: target.Loopback, Port: 5432}, want: access.ErrNotGranted},
		"a malformed host":              {to: target.Target{Host: "a b", Port: 80}, want: access.ErrNotGranted},
		"an allowed name":               {to: db},
		"an allowed name, resolved":     {to: db, ip: netip.MustParseAddr("192.0.2.7")},
		"a name that leads to loopback": {to: db, ip: netip.MustParseAddr("127.0.0.1"), want: access.ErrNotAllowed},
		"a name that is not allowed":    {to: target.Target{Host: "other.example", Port: 1}, want: access.ErrNotAllowed},
	} {
		t.Run(name, func(t *testing.T) { accesstest.Is(t, permissions.Check(test.to, test.ip), test.want) })
	}
	accesstest.Is(t, access.Permissions{}.Check(postgres, netip.Addr{}), access.ErrNotGranted)
}

func TestPortsOfHasTheChosenLocalPorts(t *testing.T) {
	s := accesstest.New(t)
	s.Add(access.Grant{Name: "ann", Ports: accesstest.Ports("15432:5432")})
	entry := twtest.Must(s.Keys().Read()).Entries()[0]
	accesstest.Equal(t, "ann", target.Join(s.PortsOf(t.Context(), "ann", entry)), "15432:5432")
	accesstest.Equal(t, "a stranger", target.Join(s.PortsOf(t.Context(), "bob", entry)), "5432")
}
