package dashboard

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/keyfile"
	"github.com/tw-tunnel/tw/internal/access/relays"
	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/display"
)

const (
	// endingSoon is how long before its end an access gets a warning.
	endingSoon = 24 * time.Hour

	overviewRows = 8
)

// An overview is the state of the whole server.
type overview struct {
	Server   ipc.Status     `json:"server"`
	Users    int            `json:"users"`
	Online   int            `json:"online"`
	Warnings []notice       `json:"warnings"`
	Relays   []relays.State `json:"relays"`

	sessions []ipc.Session
	events   []audit.Event
}

// overview leaves out what needs every user when only the fragment "online" is asked for, which is every second.
func (d *Dashboard) overview(r *http.Request) (o overview, err error) {
	ctx := r.Context()
	if o.Server, err = ipc.GetStatus.Call(ctx, d.dir, ipc.Server, ipc.None{}); err != nil {
		return o, err
	}
	if o.sessions, err = d.sessions(r); err != nil {
		return o, err
	}
	o.Online = len(onlineUsers(o.sessions))
	if o.events, _, err = d.access.DB.Events(ctx, audit.Filter{Kinds: audit.Kinds}, serverdb.Cursor{}, overviewRows); err != nil || fragmentOf(r) == "online" {
		return o, err
	}
	users, err := d.access.Access.Users(ctx)
	if err != nil {
		return o, err
	}
	file, err := d.access.Access.Keys().Read()
	if err != nil {
		return o, err
	}
	if o.Relays, err = d.access.RelayStates(ctx); err != nil {
		return o, err
	}
	o.Users, o.Warnings = len(users), append(linkWarnings(o.Server), userWarnings(users)...)
	problems := keyfile.Problems(file, time.Now())
	for _, p := range problems[:min(len(problems), overviewRows)] {
		o.Warnings = append(o.Warnings, notice{warning, fmt.Sprintf("authorized_keys, line %d: %s.", p.Line, p.Problem), capital(p.Hint)})
	}
	if more := len(problems) - overviewRows; more > 0 {
		o.Warnings = append(o.Warnings, notice{warning, "authorized_keys has " + display.Count(more, "more such line") + ".", "See them all with: tw doctor"})
	}
	return o, nil
}

func linkWarnings(server ipc.Status) []notice {
	warnings := []notice{}
	for _, l := range server.Links {
		if !l.Linked {
			warnings = append(warnings, notice{bad, "Relay " + l.Relay + " is not linked, so nobody can connect through it.", capital(l.Problem)})
		} else if l.Problem != "" {
			warnings = append(warnings, notice{warning, "Relay " + l.Relay + " takes no changes.", capital(l.Problem)})
		}
	}
	return warnings
}

func userWarnings(users []access.User) (warnings []notice) {
	var pending, removed, ending []string
	for _, u := range users {
		if len(u.Pending) > 0 {
			pending = append(pending, u.Name)
		}
		if u.State == access.StateRemoved {
			removed = append(removed, u.Name)
		}
		if u.State == access.StateActive && !u.Expires.IsZero() && time.Until(u.Expires) < endingSoon {
			ending = append(ending, u.Name+" (in "+display.Duration(time.Until(u.Expires))+")")
		}
	}
	add := func(who []string, text, next string) {
		if len(who) > 0 {
			warnings = append(warnings, notice{warning, text + some(who) + ".", next})
		}
	}
	add(pending, "A change is pending at a relay for ", "The server delivers it as soon as the relay answers.")
	add(removed, "A relay's operator has removed ", "They are suspended until you resume them.")
	add(ending, "Access is about to end for ", "")
	return warnings
}

// some lists the first few of many.
func some(all []string) string {
	const few = 5
	if len(all) <= few {
		return strings.Join(all, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(all[:few], ", "), len(all)-few)
}

// linkState sums up the relays.
func (o overview) linkState() (tone, string) {
	linked := len(slices.DeleteFunc(slices.Clone(o.Server.Links), func(l ipc.Link) bool { return !l.Linked }))
	switch all := len(o.Server.Links); {
	case linked == 0:
		return bad, "not linked"
	case linked < all:
		return warning, fmt.Sprintf("%d of %d linked", linked, all)
	}
	return good, "linked"
}

func (o overview) relayNames() string {
	var all []string
	for _, l := range o.Server.Links {
		all = append(all, strings.TrimSuffix(l.Relay+" by "+l.Carrier, " by "))
	}
	return cmp.Or(some(all), "none")
}

func (d *Dashboard) showOverview(w http.ResponseWriter, r *http.Request) error {
	o, err := d.overview(r)
	if err != nil {
		return err
	}
	return render(w, r, http.StatusOK, overviewPage(d.frame(r, "/"), o))
}
