package main

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/cred/codes"
	"github.com/tw-tunnel/tw/internal/cred/oidc"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/twtest"
	"github.com/tw-tunnel/tw/internal/twtest/chromium"
	"github.com/tw-tunnel/tw/internal/twtest/provider"
	"github.com/tw-tunnel/tw/internal/wire/carrier"
	"github.com/tw-tunnel/tw/internal/wire/tunnel"
	"github.com/tw-tunnel/tw/internal/wire/vless"
)

// A signOnWorld has an identity provider, whose people may log in to an sshd.
type signOnWorld struct {
	*world
	*provider.Provider
	sshd *twtest.SSHD
	link string // link is the server's login link.
}

// signOnConfig lists the sshd's account, which may be root.
const signOnConfig = `allow_accounts = [%q, 'other']
sso_roles_claim = 'realm_access.roles'
sso_operator_role = 'admin'
[sso_rules]
ops = [%d]
`

// newSignOnWorld grants sshd to the role "ops", and its provider logs in ann, who has that role.
func newSignOnWorld(t *testing.T) *signOnWorld {
	w := &signOnWorld{world: emptyWorld(t)}
	consolePage := "https://" + twtest.Local(w.relayPort) + "/console/signon.html"
	w.Provider = provider.Start(t, "http://127.0.0.1/callback", "http://127.0.0.1/signon", consolePage)
	w.startRelay("--console")
	w.env = []string{"TW_SSO_ISSUER=" + w.Issuer, "TW_SSO_CLIENT_ID=" + provider.ClientID}
	w.server = w.join("server", "office")
	w.sshd = w.trustingSSHD()
	w.configure(fmt.Sprintf(signOnConfig, w.sshd.Account, w.sshd.Port))
	w.link = strings.TrimSpace(w.tw("export", "login-link"))
	w.person("1", "ann", "ops", "ssh:"+w.sshd.Account)
	return w
}

// person says whom the provider logs in from now on.
func (w *signOnWorld) person(subject, name string, roles ...string) {
	w.As(provider.Claims{"sub": subject, "email": name + "@corp.example", "realm_access": provider.Claims{"roles": roles}})
}

// signOn runs tw login. Its browser is on this machine, or with paste, on another.
func (w *signOnWorld) signOn(dir string, paste bool) *twtest.Process {
	cmd := w.command(dir, "login", w.link)
	keys := twtest.Must(cmd.StdinPipe())
	p := twtest.Start(w.t, cmd)
	p.Stderr.Await(w.t, "Paste")
	browser := &http.Client{CheckRedirect: func(next *http.Request, _ []*http.Request) error {
		if paste && next.URL.Path == "/callback" {
			io.WriteString(keys, " "+next.URL.String()+"\r\n")
			return http.ErrUseLastResponse
		}
		return nil
	}}
	resp, err := browser.Get(regexp.MustCompile(`http\S+`).FindString(p.Stderr.String()))
	twtest.Check(w.t, err)
	resp.Body.Close()
	return p
}

// signedOn returns the users who came by sign-on.
func (w *signOnWorld) signedOn() []access.User {
	return slices.DeleteFunc(w.users(), func(u access.User) bool { return !strings.HasPrefix(u.Note, "signed on") })
}

func TestSignOnByCommand(t *testing.T) {
	w := newSignOnWorld(t)
	w.createUser("ann", discardPort)
	local := w.keyLine("ann")
	twtest.Contains(t, w.signOn("laptop", false).Expect(0), "tw connect ann-")
	name := w.signedOn()[0].Name
	enter := func(account string) *twtest.Process {
		return w.sshWithoutKeys("laptop", account+"@"+name, "--", "true")
	}
	enter(w.sshd.Account).Expect(0)

	w.Rotate()
	w.edit(w.keysFile(), w.keyLine(name), `from="127.0.0.0/8",`+w.keyLine(name))
	w.person("1", "renamed", "ops", "ssh:other")
	w.signOn("laptop", true).Expect(0)
	twtest.Contains(t, w.keyLine(name), "from=")
	enter(w.sshd.Account).Expect(255, "Permission denied")
	w.person("2", "ann", "guests")
	w.signOn("guest", false).Expect(1, "none of your roles")
	w.person("2", "ann", "ops")
	w.signOn("namesake", false).Expect(0)
	if users := w.signedOn(); len(users) != 2 || w.keyLine("ann") != local {
		t.Errorf("people are not told apart by their subject: %+v", users)
	}

	w.person("1", "ann", "ops")
	w.tw("suspend", "user", name)
	w.signOn("laptop", false).Expect(1, "suspended")
	w.tw("resume", "user", name)
	w.edit(w.keysFile(), w.keyLine(name), "")
	w.signOn("laptop", false).Expect(1, "revoked")
	w.tw("revoke", "user", name, "--yes")
	w.person("1", "disguised", "ops")
	w.signOn("laptop", false).Expect(1, "revoked")
}

func TestAllowAccountsBoundsWhatAProviderHasGiven(t *testing.T) {
	w := newSignOnWorld(t)
	w.signOn("laptop", false).Expect(0)
	enter := func() *twtest.Process {
		return w.sshWithoutKeys("laptop", w.sshd.Account+"@"+w.signedOn()[0].Name, "--", "true")
	}
	settings := w.path("server", "tw.toml")
	enter().Expect(0)
	w.edit(settings, strconv.Quote(w.sshd.Account)+", ", "")
	enter().Expect(255, "Permission denied")
	w.edit(settings, "['other']", "[other]")
	enter().Expect(255, "Permission denied")

	w.edit(settings, "allow_accounts", "# allow_accounts")
	w.person("1", "ann", "ops", "ssh-root", "ssh-deploy")
	w.signOn("laptop", false).Expect(0)
	if accounts := w.signedOn()[0].Accounts; !slices.Equal(accounts, []string{"deploy"}) {
		t.Errorf("the provider has given %v", accounts)
	}
}

func TestSignOnEnds(t *testing.T) {
	w := newSignOnWorld(t)
	w.edit(w.path("server", "tw.toml"), "[sso_rules]", "sso_ttl = '6s'\n[sso_rules]")
	w.signOn("laptop", false).Expect(0)
	twtest.Contains(t, w.roster(), "ann-")
	w.start("laptop", "connect", "--port", portPair(twtest.FreePort(), w.sshd.Port)).Expect(1, "expired")
	twtest.Await(t, "the UUID to go", func() bool {
		return !strings.Contains(w.roster(), "ann-") && len(w.signedOn()[0].Pending) == 0
	})
	w.signOn("laptop", false).Expect(0)
	if u := w.signedOn()[0]; u.State != access.StateActive || !strings.Contains(w.roster(), u.Name) {
		t.Errorf("not back in: %+v", u)
	}
}

func TestEachLayerChecksTheToken(t *testing.T) {
	w := newSignOnWorld(t)
	code := twtest.Must(codes.ParseLogin(w.link))
	key := newKey()
	token := func(claim string, value any) string {
		return w.Sign(provider.Claims{"nonce": oidc.Nonce(key.PublicKey()), claim: value})
	}
	good := token("x", 1)
	parts := strings.Split(token("x", 2), ".")
	dial := func(token string) (*carrier.Conn, error) {
		return vless.DialWithToken(t.Context(), new(carrier.Dialer), code.Relays[0].Endpoint, "office", token)
	}
	pastTheRelay := func() *tunnel.Login {
		login := twtest.Must(tunnel.LogIn(t.Context(), twtest.Must(dial(good)), "x", code.HostKey, key))
		t.Cleanup(func() { login.Close() })
		return login
	}
	for name, bad := range map[string]string{
		"audience":  token("aud", "other"),
		"issuer":    token("iss", "https://other.example"),
		"expiry":    token("exp", time.Now().Add(-time.Minute).Unix()),
		"alg none":  base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".",
		"signature": parts[0] + "." + parts[1] + "." + strings.Split(good, ".")[2],
		"client":    token("azp", "other"),
		"age":       token("iat", time.Now().Add(-time.Hour).Unix()),
		"nonce":     token("nonce", oidc.Nonce(newKey().PublicKey())),
	} {
		onlyTheServerChecks := name == "nonce" || name == "age"
		if !onlyTheServerChecks {
			if _, err := dial(bad); !errors.Is(err, vless.Refused) {
				t.Errorf("%s, at the relay: %v", name, err)
			}
		}
		ok, why, _ := pastTheRelay().SendRequest(tunnel.RequestEnrol, true, []byte(bad))
		if ok || tunnel.Reason(why) != tunnel.BadToken {
			t.Errorf("%s, at the server: %s", name, why)
		}
	}
	if len(w.signedOn()) > 0 {
		t.Error("someone got in")
	}
	if ok, why, _ := pastTheRelay().SendRequest(tunnel.RequestEnrol, true, []byte(good)); !ok {
		t.Fatalf("%s", why)
	}
	sshd := tunnel.EncodeTarget(target.Target{Host: "127.0.0.1", Port: w.sshd.Port})
	if _, _, err := pastTheRelay().OpenChannel(tunnel.DirectTCPIP, sshd); err == nil {
		t.Error("a token carried a forward")
	}
}

func TestSignOnByPage(t *testing.T) {
	w := newSignOnWorld(t)
	page := openConsole(t, w.link)
	awaitShell(page)
	page.Await("as ann-")
}

func TestDashboardSignOn(t *testing.T) {
	w := newSignOnWorld(t)
	visit := func(path string, jar http.CookieJar) int {
		resp, err := (&http.Client{Jar: jar}).Get(w.dashboardURL() + path)
		twtest.Check(t, err)
		defer resp.Body.Close()
		return resp.StatusCode
	}
	jar := twtest.Must(cookiejar.New(nil))
	if visit("/signon", jar) != http.StatusUnauthorized || visit("/users", jar) != http.StatusUnauthorized {
		t.Error("someone who is no operator got in")
	}
	w.person("3", "olga", "admin")
	if visit("/signon", nil) != http.StatusUnauthorized {
		t.Error("a browser that did not begin the sign-on got in")
	}
	page := chromium.Open(t)
	page.Go(w.dashboardURL() + "/signon")
	page.Await("Nobody has access yet")
	page.Go("about:blank") // The page would go on asking once its login has ended.
	twtest.Contains(t, w.tw("list", "events"), "dashboard_opened", "olga@corp.example (sign-on ")

	w.person("3", "olga", "admin", "ops")
	w.signOn("laptop", false).Expect(0)
	before := visit("/signon", jar)
	w.tw("suspend", "user", w.signedOn()[0].Name)
	if before != http.StatusOK || visit("/users", jar) != http.StatusUnauthorized {
		t.Error("the login did not last just as long as the user")
	}
}
