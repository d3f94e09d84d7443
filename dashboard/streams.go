package dashboard

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/tw-tunnel/tw/internal/netio/wait"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

const (
	// streamPollInterval is how often a stream looks for new items, and checks that its login still holds.
	streamPollInterval = 250 * time.Millisecond

	// heartbeatInterval is how long a stream may stay silent.
	heartbeatInterval = 15 * time.Second

	// streamBatch is how many items a stream fetches at once. After a full batch, it fetches again without a pause.
	streamBatch = 1000
)

// A deadlineWriter renews the write deadline before each write, so that a response can last while it is being read.
type deadlineWriter struct{ http.ResponseWriter }

func (w deadlineWriter) Write(p []byte) (int, error) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(requestTimeout))
	return w.ResponseWriter.Write(p)
}

// An eventStream sends a growing list as server-sent events.
type eventStream[T any] struct {
	// startAfter is the ID after which a reader starts who names none.
	startAfter int64
	// fetch returns the items that follow an ID.
	fetch func(after int64) ([]T, error)
	// label returns an item's ID and the name of its event.
	label func(T) (id int64, name string)
}

// serve sends events until the request ends.
func (s eventStream[T]) serve(w http.ResponseWriter, r *http.Request) error {
	after, err := s.resumeAfter(r)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no")
	// The response has begun, so an error can only end it. The reader then resumes where it has stopped.
	_ = s.follow(r.Context(), w, after)
	return nil
}

// resumeAfter returns the ID in r's Last-Event-ID header, or in its query, or else s.startAfter.
func (s eventStream[T]) resumeAfter(r *http.Request) (int64, error) {
	text := cmp.Or(r.Header.Get("Last-Event-ID"), r.URL.Query().Get("after"))
	if text == "" {
		return s.startAfter, nil
	}
	id, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return 0, hint.Misuse(errors.New("the ID to resume after is not a number"))
	}
	return id, nil
}

// follow sends each item that follows lastID, until ctx ends or a step fails.
func (s eventStream[T]) follow(ctx context.Context, w http.ResponseWriter, lastID int64) error {
	var lastSent time.Time
	for {
		items, err := s.fetch(lastID)
		if err != nil {
			return err
		}
		if len(items) > 0 || time.Since(lastSent) > heartbeatInterval {
			lastID, err = s.send(w, items, lastID)
			if err != nil {
				return err
			}
			lastSent = time.Now()
		}
		caughtUp := len(items) < streamBatch
		if caughtUp && !wait.Sleep(ctx, streamPollInterval) {
			return nil
		}
	}
}

// send writes items, which follow lastID, and returns the ID of the last one. With no items it writes lastID alone,
// which is the heartbeat, and gives a reader its place before any event.
func (s eventStream[T]) send(w http.ResponseWriter, items []T, lastID int64) (int64, error) {
	// If a write fails, so does the flush.
	out := deadlineWriter{ResponseWriter: w}
	if len(items) == 0 {
		fmt.Fprintf(out, "id: %d\n\n", lastID) //nolint:gosec // It is a number, and the response is not HTML.
	}
	for _, item := range items {
		id, name := s.label(item)
		data, _ := json.Marshal(item) // An item that has no JSON is sent without data, so that the stream gets past it.
		fmt.Fprintf(out, "id: %d\nevent: %s\ndata: %s\n\n", id, name, data)
		lastID = id
	}
	return lastID, http.NewResponseController(w).Flush()
}
