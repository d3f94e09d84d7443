package oidc

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/text/display"
	"github.com/tw-tunnel/tw/internal/text/names"
)

// A Person is whom a good token names.
type Person struct {
	Subject  string // a hash of issuer and subject, which alone tells people apart
	Label    string // for people to read; its owner may have chosen it
	Roles    []string
	Accounts []string
	SignedOn time.Time // access counts from here, so showing a token again gains nothing
}

// Actor names the person for the audit trail.
func (p Person) Actor() string { return p.Label + " (sign-on " + p.Subject[:8] + ")" }

type claims map[string]json.RawMessage

func (c claims) person(issuer, subject, rolesClaim string) Person {
	p := Person{
		Subject: cred.HashSecret(issuer + "\n" + subject),
		Label:   display.Clip(cmp.Or(c.text("email"), c.text("preferred_username"), subject), 100),
		Roles:   c.list(rolesClaim),
	}
	for _, role := range p.Roles {
		if strings.HasPrefix(role, "ssh:") || strings.HasPrefix(role, "ssh-") {
			p.Accounts = append(p.Accounts, role[len("ssh:"):])
		}
	}
	for _, claim := range []string{"ssh_users", "sshUsers", "allowed_ssh_users", "allowedSshUsers"} {
		p.Accounts = append(p.Accounts, c.list(claim)...)
	}
	p.Accounts = slices.DeleteFunc(p.Accounts, func(account string) bool { return names.CheckAccount(account) != nil })
	p.Accounts = slices.Compact(slices.Sorted(slices.Values(p.Accounts)))
	return p
}

func (c claims) text(name string) (text string) {
	_ = json.Unmarshal(c[name], &text) // what is no text counts as none
	return text
}

// list reads a list, text with commas, or the keys of an object. A claim's own name may have dots too.
func (c claims) list(path string) (items []string) {
	var inner claims
	if _, whole := c[path]; !whole {
		if outer, rest, nested := strings.Cut(path, "."); nested && json.Unmarshal(c[outer], &inner) == nil {
			return inner.list(rest)
		}
		return nil
	}
	if json.Unmarshal(c[path], &items) == nil {
		return items
	}
	if json.Unmarshal(c[path], &inner) == nil {
		return slices.Sorted(maps.Keys(inner))
	}
	items = nil
	for item := range strings.SplitSeq(c.text(path), ",") {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}
