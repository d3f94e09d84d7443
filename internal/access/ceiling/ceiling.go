// Package ceiling has the limit on the accounts for which a server's certificate authority signs: the setting
// allow_accounts, and what holds where that is not set.
package ceiling

import (
	"fmt"
	"slices"

	"github.com/tw-tunnel/tw/internal/text/hint"
)

// Accounts is the setting allow_accounts. The zero value allows no account.
type Accounts struct {
	// Unset says that tw.toml has no allow_accounts, so that an operator may give any account.
	Unset bool
	// Listed has the accounts that allow_accounts names.
	Listed []string
}

// Check returns an error unless an operator may give the account.
func (a Accounts) Check(account string) error {
	if a.Unset {
		return nil
	}
	return a.CheckListed(account)
}

// CheckListed returns an error unless allow_accounts names the account. Where it is not set, it names none.
func (a Accounts) CheckListed(account string) error {
	if slices.Contains(a.Listed, account) {
		return nil
	}
	return hint.Wrap(fmt.Errorf("the account %q is not in allow_accounts", account),
		"add it to allow_accounts in the server's tw.toml, or give another account")
}
