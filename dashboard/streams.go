package dashboard

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/logging"
	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// A patientWriter gives each write of a long response the time that a whole short one has.
type patientWriter struct{ http.ResponseWriter }

func (w patientWriter) Write(p []byte) (int, error) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(requestLimit))
	return w.ResponseWriter.Write(p)
}

// stream sends server-sent events until the request ends. It starts after the ID in Last-Event-ID or the query's
// after, or else after start. more returns the items that follow an ID, and label gives an item's ID and event name.
func stream[T any](w http.ResponseWriter, r *http.Request, start int64, more func(after int64) ([]T, error), label func(T) (int64, string)) error {
	last, err := strconv.ParseInt(cmp.Or(r.Header.Get("Last-Event-ID"), r.URL.Query().Get("after"), strconv.FormatInt(start, 10)), 10, 64)
	if err != nil {
		return hint.Misuse(errors.New("the ID to resume after is not a number"))
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no")
	const heartbeat = 15 * time.Second
	out, wrote := patientWriter{w}, time.Time{}
	for {
		items, err := more(last)
		if err != nil {
			return nil //nolint:nilerr // the reader resumes where this has stopped
		}
		for _, item := range items {
			var name string
			last, name = label(item)
			data, _ := json.Marshal(item)
			fmt.Fprintf(out, "id: %d\nevent: %s\ndata: %s\n\n", last, name, data)
		}
		if len(items) > 0 || time.Since(wrote) > heartbeat {
			if wrote = time.Now(); len(items) == 0 {
				fmt.Fprintf(out, "id: %d\n\n", last) // gives a reader its place before any event
			}
			if http.NewResponseController(w).Flush() != nil {
				return nil //nolint:nilerr // the reader has gone
			}
		}
		if len(items) < maxPerPage && !wait.Sleep(r.Context(), streamTick) {
			return nil
		}
	}
}

// streamEvents sends the audit trail as it grows. It asks the database, since commands write there too.
func (d *Dashboard) streamEvents(w http.ResponseWriter, r *http.Request) error {
	db := d.access.DB
	now, err := db.LastEventID(r.Context())
	if err != nil {
		return err
	}
	return stream(w, r, now,
		func(after int64) ([]audit.Event, error) { return db.EventsAfter(r.Context(), after, maxPerPage) },
		func(e audit.Event) (int64, string) { return e.ID, string(e.Kind) })
}

// streamLog sends the recent log lines, and then each new one.
func (d *Dashboard) streamLog(w http.ResponseWriter, r *http.Request) error {
	return stream(w, r, 0,
		func(after int64) ([]logging.Line, error) { return d.hub.Tail(after), r.Context().Err() },
		func(line logging.Line) (int64, string) { return line.ID, "log" })
}
