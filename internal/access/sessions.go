package access

import (
	"context"
	"errors"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/control"
)

// ErrNoSession says that no open session has an id.
var ErrNoSession = errors.New("that session is not open")

// Disconnect ends one session, and returns its user, who may connect again.
func (a *Access) Disconnect(ctx context.Context, id string) (user string, err error) {
	ctx = context.WithoutCancel(ctx)
	if user, err = control.Disconnect.Call(ctx, a.dir, control.Server, id); err != nil {
		return "", err
	}
	if user == "" {
		return "", ErrNoSession
	}
	return user, a.Record(ctx, audit.Event{Kind: audit.SessionDisconnected, User: user, Session: id})
}
