package access

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/tw-tunnel/tw/authkeys"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/bitrate"
)

// Limits bound what all of one user's sessions take together. The zero value sets none.
type Limits struct {
	Rate        bitrate.Rate `json:"rate,omitzero"`         // Each direction has this rate.
	MaxSessions int          `json:"max_sessions,omitzero"` // MaxSessions takes the place of max_sessions_per_user.
}

func limitsIn(record serverdb.User) Limits {
	return Limits{Rate: bitrate.Rate(record.Rate), MaxSessions: record.MaxSessions}
}

// summary returns the limits that are set, as the end of [User.Summary].
func (l Limits) summary() string {
	var text string
	if l.Rate != 0 {
		text += "; rate " + l.Rate.String()
	}
	if l.MaxSessions != 0 {
		text += fmt.Sprintf("; max sessions %d", l.MaxSessions)
	}
	return text
}

// Rates returns the rate of each user who has one, by [Owner.Name].
func (r *Registry) Rates(ctx context.Context) (map[string]bitrate.Rate, error) {
	records, err := r.db.UsersWithRate(ctx)
	if err != nil {
		return nil, err
	}
	rates := make(map[string]bitrate.Rate, len(records))
	for _, record := range records {
		rates[strings.ToLower(record.Name)] = limitsIn(record).Rate
	}
	return rates, nil
}

// An Owner is whom a session counts against.
type Owner struct {
	Name string // Name is in lower case.
	Limits
}

// OwnerOf returns the owner of a login that entry has let in. Nothing that the client sends has a say in that.
func (r *Registry) OwnerOf(ctx context.Context, login Login, entry *authkeys.Entry) (Owner, error) {
	name, candidates := ownerNames(login, entry)
	record, err := r.db.UserWithKey(ctx, sshkey.Text(login.Key))
	for _, candidate := range candidates {
		if !errors.Is(err, serverdb.ErrNotFound) {
			break
		}
		record, err = r.db.User(ctx, candidate)
	}
	if errors.Is(err, serverdb.ErrNotFound) {
		return Owner{Name: strings.ToLower(name)}, nil
	}
	if err != nil {
		return Owner{}, err
	}
	return Owner{Name: strings.ToLower(record.Name), Limits: limitsIn(record)}, nil
}

// ownerNames returns the users whom a login could belong to, best first, and its name if none of them has a record.
func ownerNames(login Login, entry *authkeys.Entry) (name string, candidates []string) {
	if cert, ok := login.Key.(*ssh.Certificate); ok && entry.Authority {
		// At ssh_listen the client picks among the principals, so they all stand for one owner.
		principals := slices.Sorted(slices.Values(cert.ValidPrincipals))
		return strings.Join(principals, ","), slices.Concat([]string{login.Name}, cert.ValidPrincipals)
	}
	if owner := keyfile.Owner(entry); owner != "" {
		return owner, []string{owner}
	}
	return sshkey.Fingerprint(login.Key), []string{login.Name}
}
