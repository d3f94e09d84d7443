package oidc

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/names"
	"github.com/tw-tunnel/tw/internal/twtest"
)

// In each case, want is the person's roles followed by their accounts.
var people = []struct{ claims, path, want string }{
	{`{"groups": ["dba", "ssh:deploy", "ssh-web", "sshd"]}`, "groups", "[dba ssh:deploy ssh-web sshd] [deploy web]"},
	{`{"realm_access": {"roles": ["dba"]}, "groups": ["x"]}`, "realm_access.roles", "[dba] []"},
	{`{"https://a.example/roles": "a"}`, "https://a.example/roles", "[a] []"},
	{`{"groups": "former contractors,analysts"}`, "groups", "[former contractors,analysts] []"},
	{`{"groups": ["former contractors,analysts"]}`, "groups", "[former contractors,analysts] []"},
	{`{"realm": {"roles": "guests,ssh:deploy"}}`, "realm.roles", "[guests,ssh:deploy] []"},
	{`{"email": "ann@example.com", "email_verified": true}`, "email", "[ann@example.com] []"},
	{`{"email": "ann@example.com", "email_verified": "true"}`, "email", "[ann@example.com] []"},
	{`{"roles": {"dba": {"1": "x"}}}`, "roles", "[dba] []"},
	{`{"ssh_users": "a, b", "sshUsers": ["c"], "allowed_ssh_users": ["a"], "allowedSshUsers": "d"}`, "groups", "[] [a b c d]"},
	{`{"groups": [1, "dba"], "ssh_users": ["", "-o", "a b", "a,root"]}`, "groups", "[] []"},
}

func TestRolesAndAccounts(t *testing.T) {
	for _, c := range people {
		var all claims
		json.Unmarshal([]byte(c.claims), &all)
		p := twtest.Must(all.person("i", "s", c.path))
		if fmt.Sprint(p.Roles, p.Accounts) != c.want {
			t.Errorf("%s: %+v", c.claims, p)
		}
	}
}

func TestSubjectDependsOnTheIssuer(t *testing.T) {
	var none claims
	if twtest.Must(none.person("one", "s", "")).Subject == twtest.Must(none.person("two", "s", "")).Subject {
		t.Error("two issuers share a subject")
	}
}

func TestRolesDoNotGoByWhatIsUnverified(t *testing.T) {
	for _, claim := range []string{"email", "phone_number"} {
		for _, verified := range []string{"false", `"false"`, "null", "0", `""`, ""} {
			all := claims{claim: json.RawMessage(`"boss@example.com"`)}
			if verified != "" {
				all[claim+"_verified"] = json.RawMessage(verified)
			}
			_, err := all.person("i", "s", claim)
			twtest.Contains(t, fmt.Sprint(err), claim+"_verified is not true")
		}
	}
}

func TestAnUnverifiedAddressNamesNobody(t *testing.T) {
	for verified, want := range map[string]string{"false": "eve", `"false"`: "eve", "true": "boss@example.com"} {
		var all claims
		text := `{"email": "boss@example.com", "preferred_username": "eve", "email_verified": ` + verified + `}`
		twtest.Check(t, json.Unmarshal([]byte(text), &all))
		if got := twtest.Must(all.person("i", "s", "groups")).Label; got != want {
			t.Errorf("with email_verified %s, the label is %s", verified, got)
		}
	}
}

func FuzzClaims(f *testing.F) {
	for _, c := range people {
		f.Add(c.claims, c.path)
	}
	f.Fuzz(func(t *testing.T, text, path string) {
		var all claims
		json.Unmarshal([]byte(text), &all)
		p, _ := all.person("i", "s", path)
		for _, account := range p.Accounts {
			if names.CheckAccount(account) != nil {
				t.Errorf("account %q", account)
			}
		}
		if display.Printable(p.Label) != p.Label {
			t.Errorf("label %q", p.Label)
		}
	})
}
