package dashboard

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/lease"
	"github.com/tw-tunnel/tw/internal/access/request"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/hint"
	"github.com/tw-tunnel/tw/internal/wire/relayaddr"
)

// What pages and API alike do with users.

// A listedUser is a user, with how many sessions they have open.
type listedUser struct {
	access.User
	Sessions int `json:"sessions"`
}

// userFilters has the filters that are not a state.
var userFilters = map[string]func(listedUser) bool{
	"":        func(listedUser) bool { return true },
	"online":  func(u listedUser) bool { return u.Sessions > 0 },
	"pending": func(u listedUser) bool { return len(u.Pending) > 0 },
	"by hand": func(u listedUser) bool { return u.ByHand },
}

// userOrders has what users are sorted by, after which they go by name.
var userOrders = map[string]func(a, b listedUser) int{
	"name":    func(a, b listedUser) int { return cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)) },
	"state":   func(a, b listedUser) int { return cmp.Compare(a.State, b.State) },
	"created": func(a, b listedUser) int { return a.Created.Compare(b.Created) },
	"expires": func(a, b listedUser) int { return cmp.Compare(unixOrNever(a.Expires), unixOrNever(b.Expires)) },
	"last_seen": func(a, b listedUser) int {
		return cmp.Or(cmp.Compare(min(a.Sessions, 1), min(b.Sessions, 1)), a.LastSeen.Compare(b.LastSeen))
	},
}

func unixOrNever(t time.Time) int64 {
	if t.IsZero() {
		return math.MaxInt64
	}
	return t.Unix()
}

// findUsers returns the users that the query's q, state, sort and page choose.
func (d *Dashboard) findUsers(r *http.Request) (none page[listedUser], _ error) {
	query := r.URL.Query()
	state, words := query.Get("state"), strings.ToLower(strings.TrimSpace(query.Get("q")))
	keep := userFilters[state]
	if slices.Contains(access.States, access.State(state)) {
		keep = func(u listedUser) bool { return string(u.State) == state }
	}
	by, descending := strings.CutPrefix(cmp.Or(query.Get("sort"), "name"), "-")
	order := userOrders[by]
	if keep == nil || order == nil {
		return none, hint.Misuse(hint.New("there is no such state or order", "see /api/v1/openapi.yaml"))
	}
	users, err := d.access.Access.Users(r.Context())
	if err != nil {
		return none, err
	}
	sessions, err := d.sessions(r)
	if err != nil {
		return none, err
	}
	online, found := onlineUsers(sessions), []listedUser{}
	for _, u := range users {
		listed := listedUser{u, online[strings.ToLower(u.Name)]}
		if keep(listed) && (words == "" || strings.Contains(strings.ToLower(u.Name+"\n"+u.Note+"\n"+u.PortsText()+"\n"+u.Fingerprint), words)) {
			found = append(found, listed)
		}
	}
	if by != "name" || descending {
		slices.SortFunc(found, func(a, b listedUser) int {
			if descending {
				return cmp.Or(order(b, a), cmp.Compare(a.Name, b.Name))
			}
			return cmp.Or(order(a, b), cmp.Compare(a.Name, b.Name))
		})
	}
	return paginate(r, found)
}

// A handover is a new bundle or invite on its way to its user.
type handover struct {
	access.Outcome
	handed
	owner *browser
	lease *lease.Lease // if that is what was made
}

type handed struct {
	Bundle  string    `json:"bundle,omitempty"`
	File    string    `json:"file,omitempty"`
	Invite  string    `json:"invite,omitempty"`
	Lapses  time.Time `json:"invite_lapses,omitzero"`
	Link    string    `json:"link,omitempty"`
	Command string    `json:"command,omitempty"`

	localOnly, hasKey bool
}

func (h *handed) deliver(given access.Handover) error {
	if invite := given.Invite; invite != nil {
		*h = handed{Invite: invite.String(), Lapses: given.InviteExpires, Link: given.Link, Command: "tw connect " + invite.String(), localOnly: relayaddr.LocalOnly(invite.Relays)}
		return nil
	}
	b := given.Bundle
	text, err := b.Marshal()
	*h = handed{Bundle: string(text), File: b.User + ".tw", Command: "tw connect " + b.User + ".tw", localOnly: relayaddr.LocalOnly(b.Relays), hasKey: b.PrivateKey != nil}
	return err
}

func (d *Dashboard) createUser(ctx context.Context, req request.Request) (h handover, _ error) {
	grant, err := d.access.Parser.User(ctx, req)
	if err != nil {
		return h, err
	}
	h.Outcome, err = d.access.Access.Create(ctx, grant, h.deliver)
	return h, err
}

func (d *Dashboard) editUser(ctx context.Context, name string, fields request.Rights) (access.Outcome, error) {
	edit, err := d.access.Parser.Edit(fields)
	if err != nil {
		return access.Outcome{}, err
	}
	return d.access.Access.Edit(ctx, name, edit)
}

func (d *Dashboard) rotateUser(ctx context.Context, name string, fields request.Credential) (h handover, _ error) {
	proof, err := fields.Parse()
	if err == nil {
		h.Outcome, err = d.access.Access.Rotate(ctx, name, proof, h.deliver)
	}
	return h, err
}

// An action can be done to several users at once.
type action string

const (
	suspend action = "suspend"
	resume  action = "resume"
	revoke  action = "revoke"
)

var actions = map[action]struct {
	do   func(*access.Registry, context.Context, string) (access.Outcome, error)
	done string
}{
	suspend: {(*access.Registry).Suspend, "Suspended"},
	resume:  {(*access.Registry).Resume, "Resumed"},
	revoke:  {(*access.Registry).Revoke, "Revoked"},
}

type batch struct {
	Action action   `json:"action"`
	Names  []string `json:"names"`
}

// A batchResult is how an action went for one user: it has an outcome or a problem.
type batchResult struct {
	Name    string          `json:"name"`
	Outcome *access.Outcome `json:"outcome,omitempty"`
	Problem *problem        `json:"problem,omitempty"`
}

// runBatch goes on past a user for whom it fails.
func (d *Dashboard) runBatch(ctx context.Context, b batch) ([]batchResult, error) {
	act, known := actions[b.Action]
	if !known {
		return nil, hint.Misuse(hint.New("there is no such action", "use suspend, resume or revoke"))
	}
	if len(b.Names) == 0 || len(b.Names) > maxPerPage {
		return nil, hint.Misuse(fmt.Errorf("choose from 1 to %d users", maxPerPage))
	}
	results := make([]batchResult, len(b.Names))
	for i, name := range b.Names {
		if out, err := act.do(d.access.Access, ctx, name); err != nil {
			results[i] = batchResult{Name: name, Problem: &problem{err.Error(), hint.Of(err)}}
		} else {
			results[i] = batchResult{Name: name, Outcome: &out}
		}
	}
	return results, nil
}

// serviceName returns the operator's name for a target, or the usual one for its port, or "".
func (d *Dashboard) serviceName(dest target.Target) string {
	return cmp.Or(d.access.Settings.Get().Services.NameOf(dest), target.WellKnownName(dest.Port))
}
