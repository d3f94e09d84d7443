package dashboard

import (
	"net/http"
	"slices"
	"strings"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
)

// sessions returns the open sessions, oldest first, so that a new one moves no Disconnect button.
func (d *Dashboard) sessions(r *http.Request) ([]ipc.Session, error) {
	return ipc.ListSessions.Call(r.Context(), d.dir, ipc.Server, ipc.None{})
}

// sessionsOf keeps those of one user, or all if user is empty.
func sessionsOf(all []ipc.Session, user string) []ipc.Session {
	return slices.DeleteFunc(all, func(s ipc.Session) bool { return user != "" && !strings.EqualFold(s.User, user) })
}

// onlineUsers counts sessions by their user's name in lower case.
func onlineUsers(sessions []ipc.Session) map[string]int {
	online := make(map[string]int)
	for _, s := range sessions {
		if !s.Waiting {
			online[strings.ToLower(s.User)]++
		}
	}
	return online
}

func (d *Dashboard) findSessions(r *http.Request) (page[ipc.Session], error) {
	all, err := d.sessions(r)
	if err != nil {
		return page[ipc.Session]{}, err
	}
	return paginate(r, sessionsOf(all, r.URL.Query().Get("user")))
}

func (d *Dashboard) findPastSessions(r *http.Request) (scroll[audit.Session], error) {
	return scrollOf(r, func(from serverdb.Cursor, limit int) ([]audit.Session, serverdb.Cursor, error) {
		return d.access.DB.PastSessions(r.Context(), r.URL.Query().Get("user"), from, limit)
	})
}

func (d *Dashboard) showSessions(w http.ResponseWriter, r *http.Request) error {
	open, err := d.findSessions(r)
	if err != nil {
		return err
	}
	past, err := d.findPastSessions(r)
	if err != nil {
		return err
	}
	return render(w, r, http.StatusOK, sessionsPage(d.frame(r, "/sessions"), r.URL, open, past))
}

type disconnected struct {
	ID   string `json:"id"`
	User string `json:"user"`
}

func (d *Dashboard) apiDisconnect(r *http.Request) (disconnected, error) {
	user, err := d.access.Disconnect(r.Context(), r.PathValue("id"))
	return disconnected{r.PathValue("id"), user}, err
}

func (d *Dashboard) submitDisconnect(w http.ResponseWriter, r *http.Request) error {
	done, err := d.apiDisconnect(r)
	return conclude(w, r, "/sessions", notice{Text: "Disconnected " + done.User + ".", Hint: "They can connect again, unless you suspend or revoke them."}, err)
}
