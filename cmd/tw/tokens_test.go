package main

import (
	"net/http"
	"strings"
	"testing"

	"github.com/tw-tunnel/tw/internal/twtest"
)

func TestATokenHasAScopeAnExpiryAndALastUse(t *testing.T) {
	w := newWorld(t)
	for _, wrong := range [][]string{
		{"--scope", "root"}, {"--scope", ""}, {"--scope", "users", "--read-only"}, {"--expires", "6M"}, {"--expires", "2001-01-01"},
	} {
		w.start("server", append([]string{"create", "token", "wrong"}, wrong...)...).Expect(2, "hint:")
	}
	twtest.Contains(t, w.tw("create", "token", "old", "--read-only", "--json"), `"scope":"read"`, `"read_only":true`)
	twtest.Contains(t, w.tw("create", "token", "plain", "--json"), `"scope":"admin"`, `"read_only":false`)

	token := strings.TrimSpace(w.tw("create", "token", "plane", "--scope", "leases", "--expires", "2099-03-04"))
	leased, _ := w.api(token, "POST", "/api/v1/leases", `{"ports": ["5432"]}`)
	created, _ := w.api(token, "POST", "/api/v1/users", `{"name": "ann", "ports": ["5432"]}`)
	if leased != http.StatusCreated || created != http.StatusForbidden {
		t.Errorf("a lease gets %d, and a user %d", leased, created)
	}
	twtest.Await(t, "the last use", func() bool { return strings.Contains(w.tw("list", "tokens"), " ago") })
	twtest.Contains(t, w.tw("list", "tokens"), "leases", "2099-03-04")
}

func TestRevokingATokenOnAFullDisk(t *testing.T) {
	w := smallWorld(t)
	token := w.createToken("stolen")
	w.fillDisk()
	w.tw("revoke", "token", "stolen")
	if status, _ := w.api(token, "GET", "/api/v1/users", ""); status != http.StatusUnauthorized {
		t.Errorf("the token gets %d", status)
	}
}

func TestATokenIsNeverWiderThanWasMeant(t *testing.T) {
	w := builtInWorld(t)
	create := func(flags ...string) *twtest.Process {
		return w.start("server", append([]string{"create", "token", "k"}, flags...)...)
	}
	create("--scope", "read", "--scope", "admin").Expect(2, "only once")
	create("--expires", "1h", "--expires", "90d").Expect(2, "only once")
	create("--expires=").Expect(2, "empty")
	create("--scope=").Expect(2)
	create("--scope", "read").Expect(0, "scope read", "never expires")
}
