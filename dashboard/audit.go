package dashboard

import (
	"net/http"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/state/serverdb"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

func auditFilter(r *http.Request) (audit.Filter, error) {
	q := r.URL.Query()
	return audit.ParseFilter(q.Get("user"), q.Get("kind"), q.Get("since"), q.Get("until"))
}

func (d *Dashboard) findEvents(r *http.Request) (scroll[audit.Event], error) {
	filter, err := auditFilter(r)
	if err != nil {
		return scroll[audit.Event]{}, err
	}
	return scrollOf(r, func(from serverdb.Cursor, limit int) ([]audit.Event, serverdb.Cursor, error) {
		return d.access.DB.Events(r.Context(), filter, from, limit)
	})
}

func (d *Dashboard) showAudit(w http.ResponseWriter, r *http.Request) error {
	events, err := d.findEvents(r)
	retention := d.access.Settings.Get().AuditRetention.String()
	if hint.IsMisuse(err) {
		return render(w, r, statusOf(err), auditPage(d.frame(r, "/audit", noticeOf(err)), r.URL, events, retention))
	} else if err != nil {
		return err
	}
	return render(w, r, http.StatusOK, auditPage(d.frame(r, "/audit"), r.URL, events, retention))
}

func (d *Dashboard) exportEvents(w http.ResponseWriter, r *http.Request) error {
	filter, err := auditFilter(r)
	if err != nil {
		return err
	}
	format := r.URL.Query().Get("format")
	write := audit.Formats[format]
	if write == nil {
		return hint.Misuse(hint.New("there is no such format", "add format=csv or format=jsonl"))
	}
	w.Header().Set("Content-Type", map[string]string{"csv": "text/csv; charset=utf-8", "jsonl": "application/jsonl"}[format])
	w.Header().Set("Content-Disposition", `attachment; filename="tw-audit-`+time.Now().Format(time.DateOnly)+"."+format+`"`)
	if write(patientWriter{w}, d.access.DB.AllEvents(r.Context(), filter)) != nil {
		panic(http.ErrAbortHandler) // breaks the response off, so that a part cannot pass for the whole
	}
	return nil
}

func eventTone(kind audit.Kind) tone {
	switch {
	case kind.IsRefusal():
		return bad
	case kind.Cap() > 0 && kind != audit.SessionClosed:
		return good
	}
	return neutral
}
