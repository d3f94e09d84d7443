package dashboard

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

var errNoSessionRecord = withStatus(http.StatusNotFound,
	hint.New("there is no such session", "its record may be older than audit_retention"))

// sessionDetails is what the page of one session shows.
type sessionDetails struct {
	audit.Session
	open     *ipc.Session // open is nil once the session has ended. Its record may say so only a moment later.
	activity activity
}

// duration returns how long the session has lasted.
func (s sessionDetails) duration() time.Duration {
	if s.Closed.IsZero() {
		return time.Since(s.Opened)
	}
	return s.Closed.Sub(s.Opened)
}

// path returns the Path of a session that is open. The record of one that has ended has none.
func (s sessionDetails) path() string {
	if s.open == nil {
		return ""
	}
	return s.open.Path
}

func (d *Dashboard) showSession(w http.ResponseWriter, r *http.Request) error {
	s, err := d.findSession(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	// The times only spare reading the user's other events.
	const margin = time.Minute
	filter := audit.Filter{User: s.User, Session: s.ID, Kinds: audit.Kinds, Since: s.Opened.Add(-margin)}
	if s.Closed.After(s.Opened) { // After a crash they are equal, and the real end is not known.
		filter.Until = s.Closed.Add(margin)
	}
	var open []ipc.Session
	if s.open != nil {
		open = append(open, *s.open)
	}
	s.activity, err = d.loadActivity(r.Context(), filter, open)
	if err != nil {
		return err
	}
	return render(w, r, http.StatusOK, sessionPage(d.frame(r, "/sessions"), s))
}

// findSession returns a session that is open or has ended, without its activity.
func (d *Dashboard) findSession(ctx context.Context, id string) (sessionDetails, error) {
	sessions, err := d.dir.Sessions(ctx)
	if err != nil {
		return sessionDetails{}, err
	}
	if i := slices.IndexFunc(sessions, func(s ipc.Session) bool { return s.ID == id }); i >= 0 {
		return sessionDetails{Session: recordOf(sessions[i]), open: &sessions[i]}, nil
	}
	record, err := d.dir.DB.Session(ctx, id)
	if errors.Is(err, serverdb.ErrNotFound) {
		return sessionDetails{}, errNoSessionRecord
	}
	return sessionDetails{Session: record}, err
}

func recordOf(s ipc.Session) audit.Session {
	return audit.Session{
		ID:          s.ID,
		User:        s.User,
		Address:     s.Address,
		Relay:       s.Relay,
		Fingerprint: s.Fingerprint,
		Client:      s.Client,
		Opened:      s.Since,
		Up:          s.Up,
		Down:        s.Down,
	}
}
