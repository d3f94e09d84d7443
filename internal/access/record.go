package access

import (
	"context"
	"errors"
	"time"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/text/display"
)

type actorKey struct{}

// As returns a context whose changes the audit trail ascribes to actor.
func As(ctx context.Context, actor string) context.Context {
	return context.WithValue(ctx, actorKey{}, display.Clip(actor, 128))
}

// Actor returns what [As] was given, or "".
func Actor(ctx context.Context) string {
	actor, _ := ctx.Value(actorKey{}).(string)
	return actor
}

// Record adds a change to the audit trail, with the time and the actor.
func (a *Access) Record(ctx context.Context, e audit.Event) error {
	e.Time, e.Actor = time.Now(), Actor(ctx)
	return a.db.AddEvents(ctx, e)
}

// recordChange records a change to a user, with the rights that it leaves.
func (a *Access) recordChange(ctx context.Context, kind audit.Kind, name string) error {
	e := audit.Event{Kind: kind, User: name}
	u, err := a.User(ctx, name)
	if err != nil && !errors.Is(err, ErrNoUser) {
		return err
	}
	if err == nil && kind != audit.UserRevoked && kind != audit.UserSuspended {
		e.User, e.Detail = u.Name, u.Rights()
	}
	return a.Record(ctx, e)
}
