package dashboard

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/token"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/cred"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// This file has the checks on the changes that can give a user rights: creating, editing, rotating and resuming.
// Suspending and revoking are never refused.

// errStale follows the name of what has changed.
var errStale = withStatus(http.StatusConflict,
	hint.New("has changed since that page was opened, so nothing was done", "check how things stand now, and try again"))

// checkAccounts refuses a token below admin every account that allow_accounts does not list.
func (d *Dashboard) checkAccounts(ctx context.Context, accounts []string) error {
	if callerOf(ctx).isAdmin() {
		return nil
	}
	ceiling := d.dir.Access.AccountCeiling()
	for _, account := range accounts {
		if err := ceiling.CheckListed(account); err != nil {
			return withStatus(http.StatusForbidden, hint.Wrap(
				fmt.Errorf("this token cannot give an account, or change a user who has one, unless it is listed: %w", err),
				"add it to allow_accounts in tw.toml, or use a token with the scope admin"))
		}
	}
	return nil
}

// checkNotOperator keeps a token below admin from letting an operator back into the dashboard.
func (d *Dashboard) checkNotOperator(ctx context.Context, u access.User) error {
	if callerOf(ctx).isAdmin() {
		return nil
	}
	operators, err := d.dir.People.Operators(ctx, u.Name)
	if err != nil {
		return err
	}
	for _, operator := range operators {
		if operator.User == u.Name {
			return errScope(u.Name+" signs on as an operator, so this token can only suspend or revoke them", token.Admin)
		}
	}
	return nil
}

// versionOf returns a text that changes when u's rights or credential do, and each time that u is suspended. A form
// has it, so that a page which was left open cannot undo what has happened since.
func (d *Dashboard) versionOf(ctx context.Context, u access.User) (string, error) {
	var suspensions []audit.Event
	if canResume(u) {
		filter := audit.Filter{User: u.Name, Kinds: []audit.Kind{audit.UserSuspended}}
		var err error
		suspensions, _, err = d.dir.DB.Events(ctx, filter, serverdb.Cursor{}, 1)
		if err != nil {
			return "", err
		}
	}
	u.LastSeen = time.Time{}
	u.Relays = nil
	u.Pending = nil
	text, err := json.Marshal([]any{u, suspensions})
	if err != nil {
		return "", err
	}
	const length = 16
	return cred.HashSecret(string(text))[:length], nil
}

// versionField returns the name of the input that has the version of a user.
func versionField(name string) string { return "version-" + name }

// checkVersion refuses a form that has another version than u's. A request that has none is from a program.
func (d *Dashboard) checkVersion(ctx context.Context, u access.User, posted string) error {
	if posted == "" {
		return nil
	}
	version, err := d.versionOf(ctx, u)
	if err != nil {
		return err
	}
	if version != posted {
		return fmt.Errorf("user %s %w", u.Name, errStale)
	}
	return nil
}

// withChecks returns a context under which a user is changed only if they have that version, and the caller may give
// all that they then have. accounts are those that replace the user's, or nil if the user's stay.
func (d *Dashboard) withChecks(ctx context.Context, version string, accounts []string) context.Context {
	return access.WithPrecondition(ctx, func(u access.User) error {
		if err := d.checkVersion(ctx, u, version); err != nil {
			return err
		}
		if err := d.checkNotOperator(ctx, u); err != nil {
			return err
		}
		if accounts == nil {
			return d.checkAccounts(ctx, u.Accounts)
		}
		return d.checkAccounts(ctx, accounts)
	})
}
