package access

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tw-tunnel/tw/internal/audit"
	"github.com/tw-tunnel/tw/internal/ipc"
	"github.com/tw-tunnel/tw/internal/text/hint"
)

// ErrNoSession says that no open session has an id.
var ErrNoSession = errors.New("that session is not open")

// Disconnect ends one session, and returns its user, who may connect again.
func (a *Access) Disconnect(ctx context.Context, id string) (user string, err error) {
	ctx = context.WithoutCancel(ctx)
	if user, err = ipc.Disconnect.Call(ctx, a.dir, ipc.Server, id); err != nil {
		return "", err
	}
	if user == "" {
		return "", ErrNoSession
	}
	return user, a.Record(ctx, audit.Event{Kind: audit.SessionDisconnected, User: user, Session: id})
}

// Notify shows a line to the sessions that read their events now, and returns how many those are.
func (a *Access) Notify(ctx context.Context, notice ipc.Notice) (int, error) {
	if err := checkNote(notice.Text); err != nil || strings.TrimSpace(notice.Text) == "" {
		return 0, hint.Misuse(hint.New("the notice is empty, too long, or has a control character", fmt.Sprintf("write one line of up to %d bytes", maxNote)))
	}
	if notice.User != "" {
		if _, err := a.User(ctx, notice.User); err != nil {
			return 0, err
		}
	}
	told, err := ipc.Notify.Call(ctx, a.dir, ipc.Server, notice)
	if err != nil {
		return 0, hint.Wrap(err, "check the server with: tw status")
	}
	return told, a.Record(ctx, audit.Event{Kind: audit.NoticeSent, User: notice.User, Detail: notice.Text})
}
