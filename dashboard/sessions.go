package dashboard

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/wire/p2p"
)

// openSessions returns the open sessions of one user, or of everyone if user is empty. The oldest comes first, so
// that a new one moves no Disconnect button.
func (d *Dashboard) openSessions(ctx context.Context, user string) ([]ipc.Session, error) {
	sessions, err := d.dir.Sessions(ctx)
	if err != nil {
		return nil, err
	}
	if user == "" {
		return sessions, nil
	}
	return slices.DeleteFunc(sessions, func(s ipc.Session) bool { return !strings.EqualFold(s.User, user) }), nil
}

// countSessionsByUser counts sessions by their user's name in lower case. One that waits for its path does not count.
func countSessionsByUser(sessions []ipc.Session) map[string]int {
	counts := make(map[string]int)
	for _, s := range sessions {
		if !s.Waiting {
			counts[strings.ToLower(s.User)]++
		}
	}
	return counts
}

// describeEntrance says how a session has come in, given its Relay and its Path.
func describeEntrance(relay, path string) string {
	switch {
	case path == p2p.Direct:
		return "admitted by " + relay
	case relay == ipc.NoRelay:
		return "at ssh_listen, with no relay"
	default:
		return "through " + relay
	}
}

// listSessions returns the open sessions that r's query selects.
func (d *Dashboard) listSessions(r *http.Request) (page[ipc.Session], error) {
	sessions, err := d.openSessions(r.Context(), r.URL.Query().Get("user"))
	if err != nil {
		return page[ipc.Session]{}, err
	}
	return paginate(r, sessions)
}

// listPastSessions returns the closed sessions that r's query selects.
func (d *Dashboard) listPastSessions(r *http.Request) (cursorPage[audit.Session], error) {
	from, limit, err := readCursor(r)
	if err != nil {
		return cursorPage[audit.Session]{}, err
	}
	sessions, next, err := d.dir.DB.PastSessions(r.Context(), r.URL.Query().Get("user"), from, limit)
	if err != nil {
		return cursorPage[audit.Session]{}, err
	}
	return cursorPage[audit.Session]{Items: sessions, Next: next.String()}, nil
}

func (d *Dashboard) showSessions(w http.ResponseWriter, r *http.Request) error {
	open, err := d.listSessions(r)
	if err != nil {
		return err
	}
	past, err := d.listPastSessions(r)
	if err != nil {
		return err
	}
	return render(w, r, http.StatusOK, sessionsPage(d.frame(r, "/sessions"), r.URL, open, past))
}

func (d *Dashboard) submitDisconnect(w http.ResponseWriter, r *http.Request) error {
	back := backPath(r, "/sessions")
	if needsAnswer(r) {
		return d.askToDisconnect(w, r, back)
	}
	user, err := d.dir.Disconnect(r.Context(), r.PathValue("id"))
	if err != nil {
		return redirectWithError(w, r, back, err)
	}
	return redirectWithNotice(w, r, back, notice{
		Severity: good,
		Text:     "Disconnected " + user + ".",
		Hint:     "They can connect again, unless you suspend or revoke them.",
	})
}

func (d *Dashboard) askToDisconnect(w http.ResponseWriter, r *http.Request, back string) error {
	sessions, err := d.dir.Sessions(r.Context())
	if err != nil {
		return err
	}
	i := slices.IndexFunc(sessions, func(s ipc.Session) bool { return s.ID == r.PathValue("id") })
	if i < 0 {
		return redirectWithNotice(w, r, back, notice{Severity: neutral, Text: "That session has ended already."})
	}
	return d.ask(w, r, question{
		section: "/sessions",
		title:   "Disconnect " + sessions[i].User + "?",
		text:    "The session from " + sessions[i].Address + " closes now, and its client exits. They can connect again.",
		button:  "Disconnect",
		back:    back,
	})
}

// A disconnectResult names the session that was closed.
type disconnectResult struct {
	ID   string `json:"id"`
	User string `json:"user"`
}

func (d *Dashboard) apiDisconnect(r *http.Request) (disconnectResult, error) {
	id := r.PathValue("id")
	user, err := d.dir.Disconnect(r.Context(), id)
	if err != nil {
		return disconnectResult{}, err
	}
	return disconnectResult{ID: id, User: user}, nil
}

// A notifyResult counts the sessions that were shown a notice.
type notifyResult struct {
	Sessions int `json:"sessions"`
}

func (d *Dashboard) apiNotify(r *http.Request) (notifyResult, error) {
	body, err := readJSON[ipc.Notice](r)
	if err != nil {
		return notifyResult{}, err
	}
	count, err := d.dir.Notify(r.Context(), body)
	if err != nil {
		return notifyResult{}, err
	}
	return notifyResult{Sessions: count}, nil
}
