package dashboard

import (
	"context"

	"github.com/tw-tunnel/tw/internal/access"
	"github.com/tw-tunnel/tw/internal/access/request"
)

// This file has the changes to one user that pages and API share.

// A userHandover is what has come of creating or rotating a user.
type userHandover struct {
	access.Outcome
	delivery
}

func (d *Dashboard) createUser(ctx context.Context, req request.Request) (userHandover, error) {
	grant, err := d.dir.Parser.User(ctx, req)
	if err != nil {
		return userHandover{}, err
	}
	var delivered delivery
	outcome, err := d.dir.Access.Create(ctx, grant, delivered.receive)
	if err != nil {
		return userHandover{}, err
	}
	return userHandover{Outcome: outcome, delivery: delivered}, nil
}

func (d *Dashboard) editUser(ctx context.Context, name string, rights request.Rights) (access.Outcome, error) {
	edit, err := d.dir.Parser.Edit(rights)
	if err != nil {
		return access.Outcome{}, err
	}
	return d.dir.Access.Edit(ctx, name, edit)
}

func (d *Dashboard) rotateUser(ctx context.Context, name string, typed request.Credential) (userHandover, error) {
	credential, err := typed.Parse()
	if err != nil {
		return userHandover{}, err
	}
	var delivered delivery
	outcome, err := d.dir.Access.Rotate(ctx, name, credential, delivered.receive)
	if err != nil {
		return userHandover{}, err
	}
	return userHandover{Outcome: outcome, delivery: delivered}, nil
}
