package access

import (
	"context"
	"strings"

	"github.com/tw-tunnel/tw/internal/text/display"
)

// Closed counts what a change has closed.
type Closed struct {
	Sessions int `json:"sessions"`
	Forwards int `json:"forwards"`
}

// A Result says how the server has acted on a change.
type Result struct {
	ServerRunning bool   `json:"server_running"`
	Closed        Closed `json:"closed"`
	// Unfinished says why the records do not show a removal yet, although it is in force.
	Unfinished string `json:"unfinished,omitempty"`
	// Warnings are about rights that have been granted, and may be more than was meant.
	Warnings []string `json:"warnings,omitempty"`
}

// Remarks returns a sentence on what was closed, and one on the relays at which the change is pending, where there is
// something to say.
func (r Result) Remarks(pendingAt []string) []string {
	var remarks []string
	forwards := display.Count(r.Closed.Forwards, "forward")
	switch {
	case r.Closed.Sessions > 0:
		remarks = append(remarks, "Closed "+display.Count(r.Closed.Sessions, "session")+" and "+forwards+".")
	case r.Closed.Forwards > 0:
		remarks = append(remarks, "Closed "+forwards+".")
	}
	if r.Unfinished != "" {
		return append(remarks,
			"It is in force, but the records and the relays cannot follow yet: "+display.Printable(r.Unfinished),
			"They do so by themselves once that is fixed. If you restore a backup instead, run this command again afterwards.")
	}
	if len(pendingAt) == 0 {
		return remarks
	}
	pending := "Still pending at relay " + strings.Join(pendingAt, ", ")
	if r.ServerRunning {
		return append(remarks, pending+", which has not confirmed it. The server keeps trying.")
	}
	return append(remarks, pending+". The server is not running, and delivers it when it starts.")
}

// An Outcome says what a change to one user has really done.
type Outcome struct {
	User User `json:"user"`
	Result
}

// Remarks returns what there is to say beyond the user.
func (o Outcome) Remarks() []string { return o.Result.Remarks(o.User.Pending) }

// OutcomeFor describes a user after a change that has had that result. It works even if ctx has ended.
func (r *Registry) OutcomeFor(ctx context.Context, name string, result Result) (Outcome, error) {
	user, err := r.userOrRevoked(context.WithoutCancel(ctx), name)
	if err != nil {
		return Outcome{}, &IncompleteError{Err: err}
	}
	return Outcome{User: user, Result: result}, nil
}
