package wizard

import (
	"context"
	"strings"

	"charm.land/huh/v2"
)

// Lease holds the answers for a new lease, in the words of the flags of tw create lease.
type Lease struct {
	User
	Reason string
	Single bool
	Doors  []string
}

// AskLease is like [Terminal.AskUser], for a lease. doors are those that can be picked.
func (t Terminal) AskLease(ctx context.Context, f UserForm, doors []string, lease *Lease) error {
	fields := []huh.Field{
		huh.NewInput().Title("What is the job?").Description("It stays in the record.").CharLimit(100).Value(&lease.Reason),
		huh.NewConfirm().Title("Only one connection at a time?").Value(&lease.Single),
	}
	if len(doors) > 0 {
		fields = append(fields, huh.NewMultiSelect[string]().Title("Any door, for someone who cannot install tw?").
			Value(&lease.Doors).Options(huh.NewOptions(doors...)...).Height(len(doors)+1))
	}
	return f.ask(ctx, t, &lease.User, subject{
		noun: "lease", usualEnd: "30m", summary: lease.summary,
		more:      func() *huh.Group { return huh.NewGroup(fields...) },
		withoutTw: func() bool { return len(lease.Doors) > 0 },
	})
}

func (l *Lease) summary() (lines string) {
	if l.Reason != "" {
		lines += "Job      " + l.Reason + "\n"
	}
	if l.Single {
		lines += "Limit    one connection at a time\n"
	}
	if len(l.Doors) > 0 {
		lines += "Doors    " + strings.Join(l.Doors, ", ") + "\n"
	}
	return lines
}
