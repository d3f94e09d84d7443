package audit

import (
	"context"

	"github.com/tw-tunnel/tw/internal/text/display"
)

type actorKey struct{}

// WithActor returns a context whose changes the audit trail ascribes to actor.
func WithActor(ctx context.Context, actor string) context.Context {
	const maxLength = 128
	return context.WithValue(ctx, actorKey{}, display.Clip(actor, maxLength))
}

// Actor returns what [WithActor] was given, or "".
func Actor(ctx context.Context) string {
	actor, _ := ctx.Value(actorKey{}).(string)
	return actor
}
