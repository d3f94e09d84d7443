package access

import "context"

type preconditionKey struct{}

// WithPrecondition returns a context under which a user is edited, rotated or resumed only if check passes. check is
// given the user as they are under the lock, so nothing can change them between the check and the change.
func WithPrecondition(ctx context.Context, check func(User) error) context.Context {
	return context.WithValue(ctx, preconditionKey{}, check)
}

func (e *Editor) checkPrecondition(ctx context.Context, name string) error {
	check, ok := ctx.Value(preconditionKey{}).(func(User) error)
	if !ok {
		return nil
	}
	user, err := e.User(ctx, name)
	if err != nil {
		return err
	}
	return check(user)
}
