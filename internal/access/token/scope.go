package token

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A Scope says what a token may do.
type Scope string

// These are the scopes. Each includes those before it.
const (
	Read   Scope = "read"   // The token may look at everything but secrets and other tokens.
	Leases Scope = "leases" // It may also create, extend and revoke leases.
	Users  Scope = "users"  // It may also change users and end sessions, but give only accounts that allow_accounts lists.
	Admin  Scope = "admin"  // It may do all that an operator can do in the dashboard.
)

// Scopes lists the scopes, the narrowest first.
var Scopes = []Scope{Read, Leases, Users, Admin}

// ParseScope reads a scope as people type it.
func ParseScope(text string) (Scope, error) {
	scope := Scope(strings.ToLower(strings.TrimSpace(text)))
	if !slices.Contains(Scopes, scope) {
		return "", hint.Misuse(hint.Wrap(fmt.Errorf("there is no scope %q", text), "give one of: read, leases, users, admin"))
	}
	return scope, nil
}

// Includes reports whether s allows what needed does. A scope that is not one of [Scopes], such as the zero Scope,
// includes nothing, and only Admin includes it.
func (s Scope) Includes(needed Scope) bool {
	rank := slices.Index(Scopes, needed)
	if rank < 0 {
		return s == Admin
	}
	return slices.Index(Scopes, s) >= rank
}
