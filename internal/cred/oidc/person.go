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

// maxLabel is how many bytes of a person's name are kept.
const maxLabel = 100

// A Person is who a verified token names.
type Person struct {
	// Subject is a hash of the token's issuer and subject. It is the only field that tells people apart.
	Subject string

	// Label is a name to display. The person may have chosen it.
	Label string

	Roles []string

	// Accounts are the host accounts that the token's claims name, sorted.
	Accounts []string

	// SignedOn is when the token was issued. Access is timed from then, so showing a token again gains nothing.
	SignedOn time.Time
}

// Actor names the person for the audit trail.
func (p Person) Actor() string {
	return p.Label + " (sign-on " + p.Subject[:8] + ")"
}

var (
	// accountRolePrefixes turn a role into an account: the role ssh:deploy names the account deploy.
	accountRolePrefixes = []string{"ssh:", "ssh-"}

	// accountClaims are the claims that list accounts.
	accountClaims = []string{"ssh_users", "sshUsers", "allowed_ssh_users", "allowedSshUsers"}
)

// claims are the members of a token's payload, or of an object within it.
type claims map[string]json.RawMessage

func (c claims) person(issuer, subject, rolesClaim string) Person {
	label := cmp.Or(c.text("email"), c.text("preferred_username"), subject)
	roles := c.list(rolesClaim)
	return Person{
		Subject:  cred.HashSecret(issuer + "\n" + subject),
		Label:    display.Clip(label, maxLabel),
		Roles:    roles,
		Accounts: c.accounts(roles),
	}
}

// accounts returns the valid account names in roles and in accountClaims, sorted and without duplicates.
func (c claims) accounts(roles []string) []string {
	var accounts []string
	for _, role := range roles {
		for _, prefix := range accountRolePrefixes {
			if account, found := strings.CutPrefix(role, prefix); found {
				accounts = append(accounts, account)
			}
		}
	}
	for _, claim := range accountClaims {
		accounts = append(accounts, c.list(claim)...)
	}
	accounts = slices.DeleteFunc(accounts, func(account string) bool { return names.CheckAccount(account) != nil })
	sorted := slices.Sorted(slices.Values(accounts))
	return slices.Compact(sorted)
}

// text returns the named claim, or "" if it is missing or is not a string.
func (c claims) text(name string) string {
	var text string
	if err := json.Unmarshal(c[name], &text); err != nil {
		return ""
	}
	return text
}

// list reads a claim that is an array, a string with commas, or an object whose keys are the items.
// Dots in path lead into nested objects, unless a claim has the whole path as its name.
func (c claims) list(path string) []string {
	value, found := c[path]
	if !found {
		return c.nestedList(path)
	}
	var array []string
	if err := json.Unmarshal(value, &array); err == nil {
		return array
	}
	var object claims
	if err := json.Unmarshal(value, &object); err == nil {
		return slices.Sorted(maps.Keys(object))
	}
	return splitCommas(c.text(path))
}

func (c claims) nestedList(path string) []string {
	outer, rest, nested := strings.Cut(path, ".")
	if !nested {
		return nil
	}
	var inner claims
	if err := json.Unmarshal(c[outer], &inner); err != nil {
		return nil
	}
	return inner.list(rest)
}

func splitCommas(text string) []string {
	var items []string
	for item := range strings.SplitSeq(text, ",") {
		item = strings.TrimSpace(item)
		if item != "" {
			items = append(items, item)
		}
	}
	return items
}
