package oidc

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/display"
)

// These start the roles that tw makes of a verified address: email:ann@example.com and domain:example.com.
const (
	emailPrefix  = "email:"
	domainPrefix = "domain:"
)

// IsAddressRole reports whether role names an e-mail address or a domain. No claim of roles can give such a role.
func IsAddressRole(role string) bool {
	role = foldASCII(role)
	isEmail := strings.HasPrefix(role, emailPrefix) && strings.Contains(role, "@")
	isDomain := strings.HasPrefix(role, domainPrefix) && strings.Contains(role, ".")
	return isEmail || isDomain
}

// SameRole compares two roles. Letter case counts, except in addresses and domains.
func SameRole(a, b string) bool {
	return a == b || IsAddressRole(a) && foldASCII(a) == foldASCII(b)
}

// foldASCII leaves other letters alone, since Unicode folds some onto ASCII, which would make two addresses one.
func foldASCII(text string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r - 'A' + 'a'
		}
		return r
	}, text)
}

// HasRole reports whether the person has a role that a setting names.
func (p Person) HasRole(role string) bool {
	return role != "" && slices.ContainsFunc(p.Roles, func(own string) bool { return SameRole(own, role) })
}

// isGoogle also goes by the client id, so that the stricter rules hold under any address of Google's.
func isGoogle(c Client) bool {
	return c.Issuer == "https://accounts.google.com" || strings.HasSuffix(c.ID, ".apps.googleusercontent.com")
}

// addressRoles returns the roles of the person's address, if the provider vouches for it.
//
// Anybody can open a Google account under an address of any domain, and it stays verified after the mailbox is lost.
// So Google vouches only for Gmail, and for the accounts of an organization, whose domain is in the claim hd.
func (c claims) addressRoles(client Client) []string {
	address := foldASCII(c.text("email"))
	at := strings.LastIndex(address, "@")
	if at < 1 || !c.is("email_verified", true) {
		return nil
	}
	domain := address[at+1:]
	if !isGoogle(client) {
		return []string{emailPrefix + address, domainPrefix + domain}
	}
	if hosted := c.text("hd"); hosted != "" {
		return []string{emailPrefix + address, domainPrefix + foldASCII(hosted)}
	}
	if domain == "gmail.com" {
		return []string{emailPrefix + address}
	}
	return nil
}

// isOverage reports whether the token says that a claim is to be had elsewhere, as Entra's does of too many groups.
func (c claims) isOverage(claim string) bool {
	var elsewhere claims
	_ = json.Unmarshal(c["_claim_names"], &elsewhere) // Most tokens have none.
	return elsewhere.has(claim) || claim == "groups" && c.is("hasgroups", true)
}

// A Gap says why a person may have fewer roles than the provider knows of. The zero Gap is none.
type Gap struct {
	Problem string
	Fix     string
}

// gap looks for what the rules go by, and the provider has not said.
func (c claims) gap(client Client, tokens Tokens, needs Needs) Gap {
	claim := needs.RolesClaim
	lacksRoles := claim != "" && !c.has(claim)
	lacksAddress := (needs.Address || claim == "email") && len(c.addressRoles(client)) == 0
	missing := "the provider sends no claim " + claim
	switch {
	case lacksRoles && c.isOverage(claim):
		return Gap{
			Problem: "the token has _claim_names in place of " + claim + ", as Entra's does for someone with too many groups",
			Fix:     `the operator can have Entra send only "Groups assigned to the application", or go by app roles`,
		}
	case lacksAddress && isGoogle(client) && c.is("email_verified", true):
		return Gap{
			Problem: "the Google account belongs to no organization (it has no claim hd), so its address does not count",
			Fix:     "sign on with your organization's account",
		}
	case lacksAddress && (isGoogle(client) || !lacksRoles):
		return Gap{
			Problem: "the provider names no address with email_verified true, so no rule for an address or a domain counts",
			Fix:     "verify your address at the provider; the server's sso_scopes must have email",
		}
	case !lacksRoles || needs.Address && isGoogle(client):
		return Gap{}
	case isGoogle(client):
		return Gap{Problem: "Google sends no groups", Fix: `the operator can write rules for "domain:NAME" or "email:ADDRESS"`}
	case strings.HasPrefix(claim, "realm_access.") || strings.HasPrefix(claim, "resource_access."):
		return Gap{
			Problem: missing,
			Fix: `in Keycloak, the operator must turn on "Add to ID token" under Client scopes > roles > Mappers > ` +
				"realm roles, or client roles",
		}
	case tokens.Access == "":
		return Gap{Problem: missing + " in the ID token", Fix: "upgrade tw on this machine, so that the server can ask userinfo"}
	default:
		return Gap{
			Problem: missing,
			Fix:     "if you have roles there, the operator should check sso_roles_claim, sso_scopes and the provider's mapping",
		}
	}
}

// maxListed is how many bytes of roles a message lists, beyond the one that fills it.
const maxListed = 1000

// DescribeRoles says which roles were seen, and why some may be missing. It is for a refused sign-on.
func (p Person) DescribeRoles() string {
	text := p.Label + " has no roles"
	if len(p.Roles) > 0 {
		text = p.Label + " has the roles " + listRoles(p.Roles)
	}
	if p.Gap.Problem != "" {
		text += "; " + p.Gap.Problem
	}
	return text
}

func listRoles(roles []string) string {
	var quoted []string
	size := 0
	for i, role := range roles {
		if size > maxListed {
			return fmt.Sprintf("%s and %d more", strings.Join(quoted, ", "), len(roles)-i)
		}
		quoted = append(quoted, strconv.Quote(display.Clip(role, maxQuoted)))
		size += len(quoted[i]) + len(", ")
	}
	return strings.Join(quoted, ", ")
}
