package oidc

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// In each case, want is the person's roles followed by their accounts.
var people = []struct{ claims, path, want string }{
	{`{"groups": ["dba", "ssh:deploy", "ssh-web", "sshd"]}`, "groups", "[dba ssh:deploy ssh-web sshd] [deploy web]"},
	{`{"realm_access": {"roles": ["dba"]}, "groups": ["x"]}`, "realm_access.roles", "[dba] []"},
	{`{"https://a.example/roles": "a, b"}`, "https://a.example/roles", "[a b] []"},
	{`{"roles": {"dba": {"1": "x"}}}`, "roles", "[dba] []"},
	{`{"ssh_users": "a, b", "sshUsers": ["c"], "allowed_ssh_users": ["a"], "allowedSshUsers": "d"}`, "groups", "[] [a b c d]"},
	{`{"groups": [1, "dba"], "ssh_users": ["", "-o", "a b", "a,root"]}`, "groups", "[] []"},
}

func TestRolesAndAccounts(t *testing.T) {
	for _, c := range people {
		var all claims
		json.Unmarshal([]byte(c.claims), &all)
		p := all.person("i", "s", c.path)
		if fmt.Sprint(p.Roles, p.Accounts) != c.want {
			t.Errorf("%s: %+v", c.claims, p)
		}
	}
}

func TestSubjectDependsOnTheIssuer(t *testing.T) {
	var none claims
	if none.person("one", "s", "").Subject == none.person("two", "s", "").Subject {
		t.Error("two issuers share a subject")
	}
}

func FuzzClaims(f *testing.F) {
	for _, c := range people {
		f.Add(c.claims, c.path)
	}
	f.Fuzz(func(t *testing.T, text, path string) {
		var all claims
		json.Unmarshal([]byte(text), &all)
		p := all.person("i", "s", path)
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
