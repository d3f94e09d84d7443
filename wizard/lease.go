package wizard

import (
	"context"
	"strings"

	"charm.land/huh/v2"
)

const maxReasonLength = 100

// Lease holds the answers for a new lease, in the words of the flags of tw create lease.
type Lease struct {
	User

	// Reason says what the lease is for.
	Reason string

	// Single limits the lease to one connection at a time.
	Single bool

	// Doors names the doors through which someone who has no tw may use the lease.
	Doors []string
}

// AskLease is like [Terminal.AskUser], for a lease. It offers the given doors to pick from.
func (t Terminal) AskLease(ctx context.Context, f UserForm, doors []string, lease *Lease) error {
	d := &dialog{
		terminal:      t,
		form:          f,
		noun:          "lease",
		defaultExpiry: "30m",
		user:          &lease.User,
		lease:         lease,
		leaseFields:   lease.fields(doors),
	}
	return d.run(ctx)
}

// fields returns the questions that a lease has and a user does not.
func (l *Lease) fields(doors []string) []huh.Field {
	reason := huh.NewInput().
		Title("What is the job?").
		Description("It stays in the record.").
		CharLimit(maxReasonLength).
		Value(&l.Reason)
	single := huh.NewConfirm().
		Title("Only one connection at a time?").
		Value(&l.Single)
	if len(doors) == 0 {
		return []huh.Field{reason, single}
	}
	const titleLines = 1
	doorList := huh.NewMultiSelect[string]().
		Title("Any door, for someone who cannot install tw?").
		Value(&l.Doors).
		Options(huh.NewOptions(doors...)...).
		Height(titleLines + len(doors))
	return []huh.Field{reason, single, doorList}
}

// summary returns a line for each answer to [Lease.fields] that is not empty.
func (l *Lease) summary() string {
	var lines strings.Builder
	if l.Reason != "" {
		lines.WriteString("Job      " + l.Reason + "\n")
	}
	if l.Single {
		lines.WriteString("Limit    one connection at a time\n")
	}
	if len(l.Doors) > 0 {
		lines.WriteString("Doors    " + strings.Join(l.Doors, ", ") + "\n")
	}
	return lines.String()
}
