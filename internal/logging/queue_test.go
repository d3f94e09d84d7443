package logging

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
)

// A valve is an output that takes nothing until it is opened, and refuses writes that start with "bad".
type valve struct {
	open    chan struct{}
	written []string
}

func (v *valve) Write(p []byte) (int, error) {
	<-v.open
	if strings.HasPrefix(string(p), "bad") {
		return 0, errors.New("no space left")
	}
	v.written = append(v.written, string(p))
	return len(p), nil
}

// queueWithValve returns a queue that writes its reports to itself, as a log's queue does.
func queueWithValve() (*Queue, *valve) {
	out := &valve{open: make(chan struct{})}
	var q *Queue
	q = NewQueue(out, func(dropped int) { fmt.Fprintf(q, "dropped %d", dropped) })
	return q, out
}

func TestQueueKeepsTheOldestAndCountsTheRest(t *testing.T) {
	const (
		lineSize = 1024
		fitting  = queueSize / lineSize
	)
	q, out := queueWithValve()
	var lines []string
	for i := range fitting + 7 {
		lines = append(lines, fmt.Sprintf("%*d", lineSize, i))
		fmt.Fprint(q, lines[i]) // The package fmt reuses its buffer, so the queue must copy.
	}
	close(out.open)
	q.Flush(t.Context())

	want := slices.Concat(lines[:fitting], []string{"dropped 7"})
	if !slices.Equal(out.written, want) {
		t.Errorf("got %d writes, want the first %d and a report of 7", len(out.written), fitting)
	}
}

func TestQueueCountsFailedWrites(t *testing.T) {
	q, out := queueWithValve()
	close(out.open)
	for _, line := range []string{"first", "bad", "bad", "last"} {
		if _, err := io.WriteString(q, line); err != nil {
			t.Fatal(err)
		}
		q.Flush(t.Context())
	}
	if want := []string{"first", "last", "dropped 2"}; !slices.Equal(out.written, want) {
		t.Errorf("got %q, want %q", out.written, want)
	}
}

func TestFlushGivesUp(t *testing.T) {
	q, out := queueWithValve()
	fmt.Fprint(q, "late")
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	q.Flush(ended)

	close(out.open)
	q.Flush(t.Context())
	if !slices.Equal(out.written, []string{"late"}) {
		t.Errorf("got %q", out.written)
	}
}
