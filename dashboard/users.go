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
	"github.com/tw-tunnel/tw/internal/cred/sshkey"
	"github.com/tw-tunnel/tw/internal/target"
	"github.com/tw-tunnel/tw/internal/text/dates"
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
	users, err := d.access.Users(r.Context())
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
		if keep(listed) && (words == "" || strings.Contains(strings.ToLower(u.Name+"\n"+u.Note+"\n"+u.Reach()+"\n"+u.Fingerprint), words)) {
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

// userFields are a user's rights as they are typed. What is nil is left as it is, or taken from CopyFrom.
type userFields struct {
	Ports    []string `json:"ports"`
	Expires  *string  `json:"expires"`
	Note     *string  `json:"note"`
	Accounts []string `json:"accounts"`
}

type newUser struct {
	Name     string `json:"name"`
	CopyFrom string `json:"copy_from"`
	userFields
	proofFields
}

// proofFields say how a user gets a key. With none of them, tw makes one and puts it into the bundle.
type proofFields struct {
	Invite      bool   `json:"invite"`
	Key         string `json:"key"`
	Certificate bool   `json:"certificate"`
}

func (f proofFields) read() (proof access.Proof, err error) {
	if proof.Certificate = f.Certificate; f.Invite {
		proof.Invite = access.InviteLifetime
	}
	if f.Key != "" {
		proof.Key, _, err = sshkey.ReadPublic([]byte(f.Key))
	}
	return proof, hint.Misuse(err)
}

func (d *Dashboard) readFields(f userFields) (edit access.Edit, err error) {
	if edit.Note, edit.Accounts = f.Note, f.Accounts; f.Ports != nil {
		edit.Ports, err = d.access.ReadPorts(f.Ports...)
	}
	if f.Expires != nil && err == nil {
		edit.Expires = new(time.Time)
		*edit.Expires, err = dates.ParseExpiry(*f.Expires, time.Now())
	}
	return edit, hint.Misuse(err)
}

// A handover is a new bundle or invite on its way to its user.
type handover struct {
	access.Outcome
	handed
	owner *browser
	lease *access.Lease // if that is what was made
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
		*h = handed{Invite: invite.String(), Lapses: given.Lapses, Link: given.Link, Command: "tw connect " + invite.String(), localOnly: relayaddr.LocalOnly(invite.Relays)}
		return nil
	}
	b := given.Bundle
	text, err := b.Marshal()
	*h = handed{Bundle: string(text), File: b.User + ".tw", Command: "tw connect " + b.User + ".tw", localOnly: relayaddr.LocalOnly(b.Relays), hasKey: b.PrivateKey != nil}
	return err
}

func (d *Dashboard) createUser(ctx context.Context, in newUser) (h handover, _ error) {
	given, err := d.readFields(in.userFields)
	if err != nil {
		return h, err
	}
	var model access.User
	if in.CopyFrom != "" {
		if model, err = d.access.User(ctx, in.CopyFrom); err != nil {
			return h, err
		}
	}
	req := access.Request{Name: in.Name, Ports: given.Ports, Expires: *cmp.Or(given.Expires, &model.Expires), Note: *cmp.Or(given.Note, new(string))}
	if req.Accounts = given.Accounts; req.Ports == nil {
		req.Ports = model.Ports
	}
	if req.Proof, err = in.read(); err != nil {
		return h, err
	}
	h.Outcome, err = d.access.Create(ctx, req, h.deliver)
	return h, err
}

func (d *Dashboard) editUser(ctx context.Context, name string, fields userFields) (access.Outcome, error) {
	edit, err := d.readFields(fields)
	if err != nil {
		return access.Outcome{}, err
	}
	return d.access.Edit(ctx, name, edit)
}

func (d *Dashboard) rotateUser(ctx context.Context, name string, fields proofFields) (h handover, _ error) {
	proof, err := fields.read()
	if err == nil {
		h.Outcome, err = d.access.Rotate(ctx, name, proof, h.deliver)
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
	do   func(*access.Access, context.Context, string) (access.Outcome, error)
	done string
}{
	suspend: {(*access.Access).Suspend, "Suspended"},
	resume:  {(*access.Access).Resume, "Resumed"},
	revoke:  {(*access.Access).Revoke, "Revoked"},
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
		if out, err := act.do(d.access, ctx, name); err != nil {
			results[i] = batchResult{Name: name, Problem: &problem{err.Error(), hint.Of(err)}}
		} else {
			results[i] = batchResult{Name: name, Outcome: &out}
		}
	}
	return results, nil
}

// serviceName returns the operator's name for a target, or the usual one for its port, or "".
func (d *Dashboard) serviceName(dest target.Target) string {
	return cmp.Or(d.access.Settings().Services.NameOf(dest), target.WellKnownName(dest.Port))
}
